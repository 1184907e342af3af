# make shares  210,000 random operations on shares against a local folder, and a folder of 100,000 entries

.PHONY: shares

shares: test-packages build
	$(TEST) tests/Guest --filter '(FullyQualifiedName~LiveShareTests|FullyQualifiedName~HostVolumeTests)&Duration=Long'
