# make test-clusters  long: etcd under a partition and a power cut, eight guests on a link, and 100 MiB across one

.PHONY: test-clusters

test-clusters: test-packages build
	images/install-packages.sh clusters
	$(TEST) tests/Guest --filter '(FullyQualifiedName~Clusters|FullyQualifiedName~Etcd)&Duration=Long'
