.PHONY: boots

# Thirty boots in a row of Debian's kernel on two vCPUs.
boots: test-packages build
	$(TEST) tests/Guest --filter 'FullyQualifiedName~Thirty_boots'
