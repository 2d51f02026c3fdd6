#!/usr/bin/env bash
# Builds the C library, and installs it with its header and pkg-config file.
#
#   deploy/dist-lib.sh LIBDIR INCLUDEDIR
#
#   DESTDIR     is put before both folders, but not into the pkg-config file
#   VERSION     default: as for dist.sh
#   GOARCH, CC  for another architecture, and its C compiler
set -euo pipefail
(($# == 2)) || { echo "usage: $0 LIBDIR INCLUDEDIR" >&2 && exit 2; }
libdir=$(realpath -ms "$1") includedir=$(realpath -ms "$2")
destdir=${DESTDIR:+$(realpath -ms "$DESTDIR")}
cd "$(dirname "$0")/.."
source deploy/dist-version.sh
umask 022

case $(go env GOOS)/$(go env GOARCH) in
linux/amd64 | linux/arm64) ;;
*) echo "The C library builds only for Linux, on amd64 and arm64." >&2 && exit 1 ;;
esac
# runtime.c needs the arguments that only glibc's loader gives to a constructor.
if [[ $($(go env CC) -dM -E -include limits.h - </dev/null) != *__GLIBC__* ]]; then
	echo "The C library needs a C compiler for glibc." >&2
	exit 1
fi

# It never changes: a later library runs every earlier program.
soname=libquorlock.so.1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Go preempts with SIGURG, which would now and then interrupt a system call of the program's own.
no_preemption=-X=runtime.godebugDefault=asyncpreemptoff=1
cp cmd/libquorlock/{exports.map,runtime.ld} "$work" # the checkout's path may have a space or a comma
link=-Wl,-soname,$soname,--version-script,$work/exports.map,-T,$work/runtime.ld,--build-id
# Go's build id would depend on those paths, and the same commit must give the same bytes.
CGO_ENABLED=1 go build -trimpath -buildmode=c-shared -tags netgo \
	-ldflags "-s -w -buildid= $no_preemption -extldflags=$link" -o "$work/$soname" ./cmd/libquorlock

mkdir -p "$destdir$libdir/pkgconfig" "$destdir$includedir"
install -m 644 "$work/$soname" "$destdir$libdir/"
ln -sf "$soname" "$destdir$libdir/libquorlock.so"
install -m 644 cmd/libquorlock/quorlock.h "$destdir$includedir/"
cat >"$destdir$libdir/pkgconfig/quorlock.pc" <<END
libdir=${libdir// /\\ }
includedir=${includedir// /\\ }

Name: quorlock
Description: Client of Quorlock, a replicated lock service
Version: $(package_version)
Cflags: -I\${includedir}
Libs: -L\${libdir} -lquorlock
END
