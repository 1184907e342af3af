/* Answers one datagram on port 7 with itself. */
#include <netinet/in.h>
#include <sys/socket.h>

int main(void)
{
	struct sockaddr_in address = { .sin_family = AF_INET, .sin_port = htons(7) };
	socklen_t size = sizeof(address);
	int server = socket(AF_INET, SOCK_DGRAM, 0);
	char data[256];

	if (bind(server, (struct sockaddr *)&address, size) < 0)
		return 1;

	ssize_t length = recvfrom(server, data, sizeof(data), 0, (struct sockaddr *)&address, &size);

	return length < 0 || sendto(server, data, length, 0, (struct sockaddr *)&address, size) != length;
}
