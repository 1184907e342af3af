# make test-stay  long: guests that stay, systemd, checkpoints in a folder, and the samples for test runners

.PHONY: test-stay

test-stay: test-packages build
	images/install-packages.sh stay
	$(TEST) tests/Guest --filter 'FullyQualifiedName~GuestTests.Stay&Duration=Long'
