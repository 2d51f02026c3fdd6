// Command jepsen tests Quorlock under faults. See docs/testing.md.
package main

import "github.com/quorlock/quorlock/jepsen"

func main() { jepsen.Main() }
