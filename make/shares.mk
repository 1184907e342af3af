# make shares  200,000 random operations on a share against a local folder, and a folder of 100,000 entries

.PHONY: shares

shares: test-packages build
	$(TEST) tests/Guest --filter 'FullyQualifiedName~LiveShareTests&Duration=Long'
