package sysctl

import (
	"os"
	"testing"
)

func TestTheKernelIsOursToChange(t *testing.T) {
	if err := os.WriteFile("/proc/sys/vm/swappiness", []byte("10"), 0); err != nil {
		t.Fatal(err)
	}
}
