/* SPDX-License-Identifier: MIT */
/* A command that outlives its request, whose status says only whether the program could be started. */
#ifndef DETACH_H
#define DETACH_H

/* Call it just before exec. It returns in a new session whose streams are /dev/null. */
void detach(int status_of_failure);

/* After an exec that failed: standard error and the exit status are the request's again. It keeps errno. */
void reattach(void);

#endif
