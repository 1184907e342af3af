/* round_trips PORT COUNT: sends a byte to an echo server on loopback, and waits for it, COUNT times. */
#include <arpa/inet.h>
#include <stdlib.h>
#include <unistd.h>

int main(int count, char **arguments)
{
	struct sockaddr_in address = { .sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK) };
	int server = socket(AF_INET, SOCK_STREAM, 0);
	char byte = 0;

	if (count != 3)
		return 2;
	address.sin_port = htons(atoi(arguments[1]));
	if (connect(server, (struct sockaddr *)&address, sizeof(address)))
		return 1;
	for (int left = atoi(arguments[2]); left > 0; left--) {
		if (write(server, &byte, 1) != 1 || read(server, &byte, 1) != 1)
			return 1;
	}
	return 0;
}
