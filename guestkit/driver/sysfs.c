// SPDX-License-Identifier: GPL-2.0 OR MIT
/* What a disk shows under /sys/block: its serial, and who ended its requests. */

#include "minivmm_blk.h"

static ssize_t serial_show(struct device *dev, struct device_attribute *attribute, char *text)
{
	struct request *rq = blk_mq_alloc_request(dev_to_disk(dev)->queue, REQ_OP_DRV_IN, 0);
	struct mvb_request *request;
	ssize_t length;

	if (IS_ERR(rq))
		return PTR_ERR(rq);
	request = blk_mq_rq_to_pdu(rq);
	length = blk_status_to_errno(blk_execute_rq(rq, false));
	if (!length)
		length = sysfs_emit(text, "%.*s", VIRTIO_BLK_ID_BYTES, request->serial);
	blk_mq_free_request(rq);
	return length;
}
static DEVICE_ATTR_RO(serial);

static ssize_t mvb_counter_show(struct device *dev, struct device_attribute *attribute, char *text)
{
	struct dev_ext_attribute *counter = container_of(attribute, struct dev_ext_attribute, attr);
	struct mvb_disk *disk = dev_to_disk(dev)->queue->queuedata;
	struct mvb_queue *queue;
	unsigned long sum = 0;

	mvb_for_each_queue(queue, disk)
		sum += READ_ONCE(queue->counters[(uintptr_t)counter->var]);
	return sysfs_emit(text, "%lu\n", sum);
}

static struct dev_ext_attribute mvb_counters[] = {
	{ __ATTR(by_submitter, 0444, mvb_counter_show, NULL), (void *)MVP_SUBMITTER },
	{ __ATTR(by_poller, 0444, mvb_counter_show, NULL), (void *)MVP_THREAD },
	{ __ATTR(by_interrupt, 0444, mvb_counter_show, NULL), (void *)MVP_INTERRUPT },
	{ __ATTR(locks_in_vain, 0444, mvb_counter_show, NULL), (void *)MVB_IN_VAIN },
};

static const struct attribute_group mvb_identity = {
	.attrs = (struct attribute *[]){ &dev_attr_serial.attr, NULL },
};

static const struct attribute_group mvb_completions = {
	.name = "completions",
	.attrs = (struct attribute *[]){
		&mvb_counters[0].attr.attr, &mvb_counters[1].attr.attr,
		&mvb_counters[2].attr.attr, &mvb_counters[3].attr.attr, NULL
	},
};

const struct attribute_group *mvb_groups[] = { &mvb_identity, &mvb_completions, NULL };
