/* SPDX-License-Identifier: MIT */
/* Lets one guest run the check of many states, each as if it were the first. */
#ifndef ISOLATION_H
#define ISOLATION_H

/*
 * Returns in a child that has namespaces and a throw-away root of its own, and both outputs on the
 * first. What was on standard input is then in the file that MINIVMM_PRINTED names.
 *
 * The parent ends as the child does. Its standard error gets one verdict: "clean", "used: REASON"
 * if the guest is not as it was, or "refused: REASON" if the check could not be started.
 */
void isolate_check(const char *disk);

#endif
