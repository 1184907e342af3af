# make package              a tarball, a .deb and the NuGet packages, in out/packages
# make install PREFIX=DIR   the command and its kit, under DIR
# make test-install         long: the packages and a fresh clone, tried outside the checkout
# make leaks                long: 100 machines through the library

PREFIX ?= /usr/local

.PHONY: package install test-install leaks

package: build
	packaging/package.sh out/packages

# The shell does not expand a tilde after PREFIX=.
install: build
	packaging/install.sh "$(DESTDIR)$(patsubst ~/%,$(HOME)/%,$(PREFIX))"

test-install: test-packages package
	$(TEST) tests/Guest --filter 'FullyQualifiedName~InstallTests'

leaks: build
	dotnet build tests/Leaks --configuration Release --output artifacts/leaks
	install -t artifacts/leaks out/minivmm
	$(TEST) tests/Guest --filter 'FullyQualifiedName~LeakTests' --logger 'console;verbosity=detailed'
