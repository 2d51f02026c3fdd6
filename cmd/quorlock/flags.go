package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"
)

// flagsFromEnvironment gives each flag that was not typed the value of its
// variable: QUORLOCK_DATA_DIR for --data-dir.
func flagsFromEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		variable := "QUORLOCK_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if value := os.Getenv(variable); value != "" && !f.Changed && err == nil {
			if err = flags.Set(f.Name, value); err != nil {
				err = fmt.Errorf("%s: %w", variable, err)
			}
		}
	})
	return err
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
		return errors.New("want seconds or a duration that is not negative, such as 10, 0.5 or 250ms")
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
