# make run         boot a guest, and show one disk workload in each I/O mode
# make bench       compare with QEMU; SUITE is one of those in docs/performance.md, or several with commas
# make figures     measure everything again, and refresh docs/figures and the README's picture
# make test-bench  a brief round of every suite

SUITE ?= headline
FIGURE_SUITES ?= headline guest,programs transports shares network link thesis sharing powercut startup,no-kvm jobs-quiet jobs-busy jobs-four streams native

.PHONY: run bench figures test-bench bench-packages

run: build
	@out/minivmm report --output out/report.html

bench: bench-packages build
	out/minivmm bench $(SUITE) --output out/bench $(BENCH_FLAGS)

figures: bench-packages run
	mkdir -p docs/figures
	for suite in $(FIGURE_SUITES); do \
		out/minivmm bench $$suite --output out/bench $(BENCH_FLAGS) >out/figures.txt; \
		mv out/figures.txt docs/figures/$${suite%%,*}.txt; cp out/bench/results.json docs/figures/$${suite%%,*}.json; \
	done
	sed -n 's|.*"Chart: Exits by cause" src="[^,]*,\([^"]*\)".*|\1|p' out/report.html | base64 -d >docs/images/exits.svg

test-bench: bench-packages test-packages build
	$(TEST) tests/Guest --filter 'Duration=Long&FullyQualifiedName~GuestTests.Bench'

bench-packages:
	images/install-packages.sh run bench
