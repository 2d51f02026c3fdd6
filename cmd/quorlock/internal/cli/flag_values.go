package cli

// The kinds of value that flags take, in the spellings that people use.

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// byteSize is a flag that takes a unit too: 1048576, 256MiB, 256Mi or 1.5GB.
type byteSize int

func byteSizeVar(flags *pflag.FlagSet, p *int, name, usage string) {
	flags.Var((*byteSize)(p), name, usage)
}

var sizeWithUnit = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?(?:([kmgt])(i?))?b?$`)

func (s *byteSize) Set(text string) error {
	if plain, err := strconv.ParseInt(text, 0, 0); err == nil {
		*s = byteSize(plain)
		return nil
	}
	m := sizeWithUnit.FindStringSubmatch(strings.ToLower(text))
	if m == nil {
		return errors.New("want bytes, or a size such as 256MiB or 1.5GB")
	}
	size, _ := strconv.ParseFloat(m[1], 64) // one that is out of range is infinite
	if unit, step := m[2], 1000.0; unit != "" {
		if m[3] == "i" {
			step = 1024
		}
		size *= math.Pow(step, float64(1+strings.Index("kmgt", unit)))
	}
	switch {
	case size >= math.MaxInt:
		return errors.New("it is too large")
	case size > 0 && size < 1: // zero would mean the default
		return errors.New("it is less than a byte")
	}
	*s = byteSize(math.Round(size))
	return nil
}

func (s *byteSize) String() string { return strconv.Itoa(int(*s)) }
func (*byteSize) Type() string     { return "size" }

// yesOrNo is a boolean flag that takes the words of YAML and systemd too.
type yesOrNo struct{ pflag.Value }

func acceptYesAndNo(cmd *cobra.Command) {
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if kind := f.Value.Type(); kind == "bool" || kind == "boolfunc" {
			f.Value = yesOrNo{f.Value}
		}
	})
}

func (b yesOrNo) Set(text string) error {
	switch strings.ToLower(text) {
	case "true", "t", "yes", "y", "on", "1":
		return b.Value.Set("true")
	case "false", "f", "no", "n", "off", "0":
		return b.Value.Set("false")
	}
	return errors.New("want true or false, yes or no, on or off, or 1 or 0")
}

func (yesOrNo) IsBoolFlag() bool { return true }
