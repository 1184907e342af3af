# make soak    twenty minutes of verified I/O on four disks
# make kills   fifty rounds of kill -9 under write load

.PHONY: soak kills

soak: test-packages build
	$(TEST) tests/Guest --filter 'FullyQualifiedName~EnduranceTests.A_soak' --logger 'console;verbosity=detailed'

kills: test-packages build
	$(TEST) tests/Guest --filter 'FullyQualifiedName~EnduranceTests.Fifty_kills' --logger 'console;verbosity=detailed'
