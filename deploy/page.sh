# shellcheck shell=bash
# Lets the test scripts run the commands of the manual as its pages have them.

docs=$PWD/docs

# page_block PAGE TEXT [FROM TO]... prints the page's first block with TEXT in it, after replacing each FROM.
page_block() {
	local page=$docs/$1
	shift
	local commands
	commands=$(TEXT=$1 awk '
		/^```/ { if (inside && index(block, ENVIRON["TEXT"])) { printf "%s", block; exit }; inside = !inside; block = ""; next }
		{ block = block $0 "\n" }' "$page")
	[[ -n $commands ]] || fail "$page has no block with \"$1\""
	shift
	while (($#)); do
		[[ $commands == *"$1"* ]] || fail "no \"$1\" to replace in: $commands"
		commands=${commands//"$1"/"$2"}
		shift 2
	done
	printf '%s\n' "$commands"
}

# run_block runs such a block in this shell. TestTheManual fails if no script asks for some block.
run_block() {
	local commands
	commands=$(page_block "$@") || exit
	eval "$commands"
}

# loopback_network prints three random bytes of an address, so that runs at the same time do not meet.
loopback_network() { echo "127.$((1 + RANDOM % 250)).$((RANDOM % 250))"; }
