/* SPDX-License-Identifier: MIT */
#ifndef ROOT_FOLDER_H
#define ROOT_FOLDER_H

/*
 * TAG host|other PATH...: the built-in command that makes a share the root, under an overlay.
 * The paths are the working folder and the shares. Each line of its output is a notice for the user.
 */
int enter_root_folder(char **arguments);

#endif
