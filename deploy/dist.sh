#!/usr/bin/env bash
# Builds a release: static binaries, Debian packages with the C library, and their checksums.
#
#   VERSION    default: the commit's tag, or a pre-release named after the commit
#   PLATFORMS  default: linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
#   DIST       the folder to fill; default: dist
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

source deploy/dist-version.sh
read -ra platforms <<<"${PLATFORMS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64}"
dist=${DIST:-dist}
# With the commit's time on every file, the same commit gives the same bytes.
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}

if [[ ${platforms[*]} == *linux/* ]] && ! command -v dpkg-deb >/dev/null; then
	echo "dist: the Linux packages need dpkg-deb, from the package dpkg" >&2
	exit 1
fi
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/out"

build() { # os arch file
	CGO_ENABLED=0 GOOS=$1 GOARCH=$2 go build -trimpath -ldflags "-s -w -X main.version=$version" -o "$3" ./cmd/quorlock
}

# library adds the C library to a package, if there is a C compiler for its architecture.
# It then sets glibc to the version that the library needs.
library() { # arch root
	local triplet compiler
	case $1 in
	amd64) triplet=x86_64-linux-gnu ;;
	arm64) triplet=aarch64-linux-gnu ;;
	*) echo "dist: the $1 package has NO C library, which is only for amd64 and arm64" >&2 && return ;;
	esac
	compiler=$triplet-gcc
	if ! command -v "$compiler" >/dev/null; then
		echo "dist: the $1 package has NO C library, which needs $compiler (Debian's crossbuild-essential-$1)" >&2
		return
	fi
	GOOS=linux GOARCH=$1 CC=$compiler VERSION=$version DESTDIR=$2 deploy/dist-lib.sh "/usr/lib/$triplet" /usr/include
	echo "activate-noawait ldconfig" >"$2/DEBIAN/triggers"
	echo "libquorlock 1 quorlock (>= $(package_version))" >"$2/DEBIAN/shlibs"
	glibc=$("$triplet-objdump" -p "$2/usr/lib/$triplet/libquorlock.so" | grep -oP 'GLIBC_\K[0-9.]+' | sort -V | tail -1)
}

package() { # arch binary
	local root=$work/deb-$1 glibc=
	mkdir -p "$root"/{DEBIAN,usr/{bin,lib/systemd/system,share/{doc/quorlock,bash-completion/completions,zsh/vendor-completions,fish/vendor_completions.d}}}
	install -m 755 "$2" "$root/usr/bin/quorlock"
	install -m 644 deploy/quorlock.service "$root/usr/lib/systemd/system/"
	install -m 644 docs/*.{md,png,svg} "$root/usr/share/doc/quorlock/"
	"$work/native" completion bash >"$root/usr/share/bash-completion/completions/quorlock"
	"$work/native" completion zsh >"$root/usr/share/zsh/vendor-completions/_quorlock"
	"$work/native" completion fish >"$root/usr/share/fish/vendor_completions.d/quorlock.fish"

	library "$1" "$root"

	cat >"$root/DEBIAN/control" <<-END
		Package: quorlock
		Version: $(package_version)
		Architecture: $1
		Maintainer: The Quorlock project
		Installed-Size: $(du -sk "$root/usr" | cut -f1)
		Section: net
		Priority: optional
		Description: replicated lock cluster that answers from memory
		 A node of the cluster and its command-line client, in one binary.
	END
	if [[ -n $glibc ]]; then # which is no dependency, because the binary runs without it
		cat >>"$root/DEBIAN/control" <<-END
			 It comes with the C library, its header and a pkg-config file.
			Recommends: libc6 (>= $glibc)
		END
	fi
	# Nothing starts or restarts the service: a cluster is upgraded one node at a time.
	cat >"$root/DEBIAN/prerm" <<-'END'
		#!/bin/sh
		if [ "$1" = remove ] && [ -z "$DPKG_ROOT" ] && [ -d /run/systemd/system ]; then
		    systemctl disable --now quorlock.service || true
		fi
	END
	chmod 755 "$root/DEBIAN/prerm"
	dpkg-deb --root-owner-group -Zgzip --build "$root" "$work/out" >/dev/null
}

build "$(go env GOHOSTOS)" "$(go env GOHOSTARCH)" "$work/native"
for platform in "${platforms[@]}"; do
	os=${platform%/*} arch=${platform#*/}
	echo "dist: building $version for $platform" >&2
	binary=$work/out/quorlock-$os-$arch
	build "$os" "$arch" "$binary"
	if [[ $os == linux ]]; then
		package "$arch" "$binary"
	fi
done

checksum=(sha256sum)
command -v sha256sum >/dev/null || checksum=(shasum -a 256)
(cd "$work/out" && "${checksum[@]}" quorlock* >SHA256SUMS)
mkdir -p "$dist"
rm -f "$dist"/quorlock-{linux,darwin}-* "$dist"/quorlock_*.deb
mv "$work"/out/* "$dist"
cat "$dist/SHA256SUMS"
