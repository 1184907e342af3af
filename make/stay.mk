# make test-stay  long: guests that stay, systemd, checkpoints in a folder, and the samples for test runners

.PHONY: test-stay

test-stay: test-packages build
	$(TEST) tests/Guest --filter 'FullyQualifiedName~GuestTests.Stay&Duration=Long'
