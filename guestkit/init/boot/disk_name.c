// SPDX-License-Identifier: MIT
#include "disk_name.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "system.h"

#define MBR_SIGNATURE_OFFSET 440

struct gpt_header {
	char signature[8];
	char unused[64];
	uint64_t first_entry_block;
	uint32_t entry_count, entry_size;
};

struct device {
	char path[NAME_MAX];
	char disk[NAME_MAX]; /* the whole disk's path */
	int partition; /* 0 for a whole disk */
	dev_t number;
	char uuid[40], label[128]; /* the partition's own, not its file system's */
};

static struct device *devices;
static int device_count;

static void read_partition_uuid(struct device *device)
{
	int disk = open(device->disk, O_RDONLY | O_CLOEXEC), block = 512;
	struct gpt_header table;
	uint32_t signature;
	uint8_t entry[32];

	ioctl(disk, BLKSSZGET, &block);
	if (pread(disk, &table, sizeof(table), block) == sizeof(table) &&
	    memcmp(table.signature, "EFI PART", sizeof(table.signature)) == 0) {
		/* The entry's second GUID, whose first three fields are little-endian. */
		static const int order[] = { 19, 18, 17, 16, 21, 20, 23, 22, 24, 25, 26, 27, 28, 29, 30, 31 };
		off_t offset = table.first_entry_block * block + (device->partition - 1L) * table.entry_size;
		char *next = device->uuid;

		if (pread(disk, entry, sizeof(entry), offset) == sizeof(entry))
			for (int i = 0; i < 16; i++)
				next += sprintf(next, i >= 4 && i <= 10 && i % 2 == 0 ? "-%02x" : "%02x",
						entry[order[i]]);
	} else if (pread(disk, &signature, sizeof(signature), MBR_SIGNATURE_OFFSET) > 0) {
		sprintf(device->uuid, "%08x-%02x", signature, device->partition);
	}
	close(disk);
}

static bool add_device(const char *folder)
{
	struct device device = { 0 }, *more = reallocarray(devices, device_count + 1, sizeof(device));
	FILE *facts = fopen(path_of("%s/uevent", folder), "re");
	unsigned int major = 0, minor = 0;
	char line[256];

	if (!more || !facts)
		return true;
	while (fgets(line, sizeof(line), facts)) {
		sscanf(line, "MAJOR=%u", &major);
		sscanf(line, "MINOR=%u", &minor);
		sscanf(line, "PARTN=%d", &device.partition);
		sscanf(line, "PARTNAME=%127[^\n]", device.label);
	}
	fclose(facts);
	device.number = makedev(major, minor);
	snprintf(device.path, sizeof(device.path), "/dev/%s", basename(folder));
	memcpy(device.disk, device.path, strcspn(device.path, "0123456789"));
	if (device.partition)
		read_partition_uuid(&device);
	devices = more;
	devices[device_count++] = device;
	return false;
}

static void survey(void)
{
	if (!devices)
		find_entry("/sys/class/block", "vd*", add_device);
}

/* What follows either prefix, or NULL. */
static const char *after(const char *name, const char *key, const char *link_folder)
{
	if (strncmp(name, key, strlen(key)) == 0)
		return name + strlen(key);
	return strncmp(name, link_folder, strlen(link_folder)) ? NULL : name + strlen(link_folder);
}

static const char *by_partition_uuid(const char *text)
{
	const char *offset = strstr(text, "/PARTNROFF=");
	size_t length = offset ? (size_t)(offset - text) : strlen(text);

	for (const struct device *named = devices; named < devices + device_count; named++) {
		if (!length || strncasecmp(named->uuid, text, length))
			continue;

		int partition = named->partition + (offset ? atoi(strchr(offset, '=') + 1) : 0);

		for (int i = 0; i < device_count; i++)
			if (!strcmp(devices[i].disk, named->disk) && devices[i].partition == partition)
				return devices[i].path;
	}
	return NULL;
}

/* Busybox knows where each file system keeps its UUID and its label. */
static const char *by_file_system(const char *key, const char *value)
{
	static char path[NAME_MAX];
	FILE *answer = NULL;

	if (run_tool("sh", "-c", "findfs \"$0\" >/run/found 2>/dev/null", path_of("%s=%s", key, value)))
		answer = fopen("/run/found", "re");
	if (!answer)
		return NULL;

	bool found = fscanf(answer, "%254s", path) == 1;

	fclose(answer);
	return found ? path : NULL;
}

static bool parse_number(const char *name, dev_t *number)
{
	unsigned int major, minor;
	char *end, extra;

	if (sscanf(name, "%u:%u%c", &major, &minor, &extra) == 2) {
		*number = makedev(major, minor);
		return true;
	}
	*number = strtoul(name, &end, 16);
	return end != name && !*end;
}

const char *find_disk(const char *name)
{
	const char *value, *label = after(name, "PARTLABEL=", "/dev/disk/by-partlabel/");
	dev_t number = 0;

	if ((value = after(name, "UUID=", "/dev/disk/by-uuid/")))
		return by_file_system("UUID", value);
	if ((value = after(name, "LABEL=", "/dev/disk/by-label/")))
		return by_file_system("LABEL", value);
	if ((value = after(name, "PARTUUID=", "/dev/disk/by-partuuid/"))) {
		survey();
		return by_partition_uuid(value);
	}
	if (!label && !parse_number(name, &number))
		return name[0] == '/' && access(name, F_OK) < 0 ? NULL : name;
	survey();
	for (int i = 0; i < device_count; i++)
		if (label ? *label && !strcmp(devices[i].label, label) : devices[i].number == number)
			return devices[i].path;
	return NULL;
}

const char *list_disks(void)
{
	static char text[640];
	FILE *list = fmemopen(text, sizeof(text) - 1, "w");

	survey();
	for (int i = 0; list && i < device_count; i++) {
		fprintf(list, "%s%s", i ? ", " : "", devices[i].path);
		if (devices[i].uuid[0])
			fprintf(list, " (PARTUUID=%s%s%s)", devices[i].uuid,
				devices[i].label[0] ? " PARTLABEL=" : "", devices[i].label);
	}
	if (list)
		fclose(list);
	return text[0] ? text : "no disk";
}
