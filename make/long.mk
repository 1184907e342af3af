# make long       every long target, with a table of results at the end; LONG names fewer
# make test-docs  the commands of the README and the guides, held against the output that they show

LONG ?= test-docs test-doctor test-exercise test-pci test-kernels test-stay test-clusters test-root test-kit test-machines test-lab \
	test-install test-bench shares powercuts properties scaling warm-starts boots leaks kills soak fuzz \
	test-defconfig test-debian13 test-unstable test-intel

.PHONY: long test-docs

long:
	@tests/long.sh $(LONG)

test-docs: test-packages build
	$(TEST) tests/Guest --filter 'FullyQualifiedName~GuestTests.Manual'
