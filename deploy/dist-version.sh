# shellcheck shell=bash
# Sets version: VERSION, the commit's tag, or a pre-release named after the commit.

version=${VERSION:-$(git describe --tags --match 'v[0-9]*' --dirty 2>/dev/null || echo "v0.0.0-g$(git describe --always --dirty)")}
version=v${version#v}

# Debian and pkg-config sort "~" before the end of a version, which suits v1.0.0-rc1,
# and "+" after it, which suits v1.0.0-3-gabcdef0, three commits past the tag.
package_version() {
	sed -E 's/^v//; s/-([0-9]+)-g/+\1.g/; s/^([0-9.]+)-/\1~/; s/-/./g' <<<"$version"
}
