package mounts

import (
	"syscall"
	"testing"
)

func TestMountingNeedsNoRightsOnTheHost(t *testing.T) {
	if err := syscall.Mount("tmpfs", "/mnt", "tmpfs", 0, ""); err != nil {
		t.Fatal(err)
	}
}
