package cli

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"
)

// flagsFromEnvironment gives each flag that was not typed the value of its
// variable: QUORLOCK_DATA_DIR for --data-dir.
func flagsFromEnvironment(flags *pflag.FlagSet) error {
	var untyped []*pflag.Flag
	flags.VisitAll(func(f *pflag.Flag) {
		// QUORLOCK_VERSION is what an install script would call its own variable.
		hasVariable := f.Name != "help" && f.Name != "version" && !f.Hidden
		if hasVariable && !f.Changed && !slices.ContainsFunc(f.Annotations[alternativesKey], flags.Changed) {
			untyped = append(untyped, f)
		}
	})
	for _, f := range untyped {
		variable := flagVariable(f)
		value := os.Getenv(variable)
		if !strings.HasPrefix(f.Value.Type(), "string") {
			value = strings.TrimSpace(value) // a file of variables may have Windows line ends
		}
		if value != "" {
			if err := flags.Set(f.Name, value); err != nil {
				return fmt.Errorf("%s: %w", variable, err)
			}
		}
	}
	return nil
}

func flagVariable(f *pflag.Flag) string {
	return "QUORLOCK_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
}

const alternativesKey = "alternatives"

// markAlternatives has the variables of all these flags ignored if any of them is typed,
// so that an inherited QUORLOCK_SHARED cannot overrule -x.
func markAlternatives(flags *pflag.FlagSet, names ...string) {
	for _, name := range names {
		_ = flags.SetAnnotation(name, alternativesKey, names) // fails only for a flag that does not exist
	}
}

// parseNumber reads an argument that is an unsigned 64-bit number.
func parseNumber(what, text string) (uint64, error) {
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%s %q: want a whole number from 0 to %d", what, text, uint64(math.MaxUint64))
	}
	return n, nil
}

// duration is a flag that takes plain seconds too: 10, 0.5, 10s or 250ms.
type duration time.Duration

func durationVar(flags *pflag.FlagSet, p *time.Duration, name, short string, value time.Duration, usage string) {
	*p = value
	flags.VarP((*duration)(p), name, short, usage)
}

func (d *duration) Set(text string) error {
	parsed, err := time.ParseDuration(text)
	if seconds, notPlain := strconv.ParseFloat(text, 64); notPlain == nil && math.Abs(seconds) < math.MaxInt64/1e9 {
		parsed, err = time.Duration(seconds*1e9), nil
	}
	if err != nil || parsed < 0 {
		return errors.New("want seconds or a duration that is not negative, such as 10, 0.5, 250ms or 24h")
	}
	*d = duration(parsed)
	return nil
}

func (d *duration) String() string {
	if *d == 0 {
		return "0"
	}
	return time.Duration(*d).String()
}

func (*duration) Type() string { return "duration" }
