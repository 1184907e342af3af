# make powercuts  cut the power under SQLite, a file's replacement and a busy ext4, and hold many more states against the model

.PHONY: powercuts

powercuts: test-packages build
	$(TEST) tests/Unit --filter 'FullyQualifiedName~PowerCuts&Duration=Long'
	$(TEST) tests/Guest --filter 'FullyQualifiedName~PowerCuts&Duration=Long'
