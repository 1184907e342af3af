// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Causes each trouble whose name is written to /proc/trouble. */
#include <linux/list.h>
#include <linux/module.h>
#include <linux/proc_fs.h>
#include <linux/sched.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

/* Each line takes about 1 KiB of the log. */
static void chatter(int lines)
{
	for (int line = 0; line < lines; line++)
		printk(KERN_DEBUG "chatter %d %900s\n", line, "");
}

static noinline void first_warning(void)
{
	WARN(1, "the first warning\n");
}

static noinline void known_warning(void)
{
	WARN_ON(1);
}

static noinline void overrun_slab(void)
{
	struct kmem_cache *cache = kmem_cache_create("trouble", 32, 0, SLAB_RED_ZONE | SLAB_CONSISTENCY_CHECKS, NULL);
	volatile char *object = kmem_cache_alloc(cache, GFP_KERNEL);

	object[32] = 1;
	kmem_cache_free(cache, (void *)object);
}

static noinline void delete_twice(void)
{
	static LIST_HEAD(head);
	static struct list_head entry;

	list_add(&entry, &head);
	list_del(&entry);
	list_del(&entry);
}

/* Nothing else runs on a lone CPU meanwhile, so nobody reads the log. */
static void warn_amid(int lines, bool warn)
{
	preempt_disable();
	if (warn)
		first_warning();
	chatter(lines);
	preempt_enable();
}

static ssize_t cause(struct file *file, const char __user *text, size_t length, loff_t *position)
{
	static int *volatile nowhere;
	char name[16] = "";

	if (length >= sizeof(name) || copy_from_user(name, text, length))
		return -EINVAL;
	if (sysfs_streq(name, "warning"))
		first_warning();
	else if (sysfs_streq(name, "known"))
		known_warning();
	else if (sysfs_streq(name, "oops"))
		*nowhere = 1;
	else if (sysfs_streq(name, "slab"))
		overrun_slab();
	else if (sysfs_streq(name, "list"))
		delete_twice();
	else if (sysfs_streq(name, "hang"))
		schedule_timeout_uninterruptible(4 * HZ);
	else if (sysfs_streq(name, "chatter"))
		warn_amid(400, false);
	else if (sysfs_streq(name, "buried"))
		warn_amid(400, true);
	else if (sysfs_streq(name, "overwritten"))
		warn_amid(3000, true);
	else
		return -EINVAL;
	return length;
}

static int __init start(void)
{
	static const struct proc_ops operations = { .proc_write = cause };

	return proc_create("trouble", 0200, NULL, &operations) ? 0 : -ENOMEM;
}
module_init(start);

MODULE_DESCRIPTION("Causes trouble for MiniVmm's tests");
MODULE_LICENSE("Dual MIT/GPL");
