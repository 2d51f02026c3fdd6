package main

import (
	"errors"
	"fmt"

	"github.com/quorlock/quorlock/rpc/client"
)

// Exit statuses. Those above 63 are from sysexits.h, as flock's are.
const (
	exitNo          = 1 // the cluster answered, and the answer is no
	exitTrouble     = 2
	exitUnavailable = 69
	exitLost        = 75
	exitDenied      = 77
)

// exitError ends the program with a status of its own, silently if err is nil.
type exitError struct {
	status int
	err    error
}

func (e exitError) Error() string { return fmt.Sprint(e.err) }
func (e exitError) Unwrap() error { return e.err }

// errNo is an answer of no that the command has already put into words.
var errNo = exitError{exitNo, nil}

// exitFor gives an error the status that scripts tell it by.
func exitFor(err error) exitError {
	exit := exitError{exitTrouble, err}
	switch {
	case err == nil:
		exit.status = 0
	case errors.As(err, &exit):
		if exit.err != nil {
			exit.err = err // with whatever was wrapped around it
		}
	case errors.Is(err, client.ErrDenied):
		exit.status = exitDenied
	case errors.Is(err, client.ErrLost):
		exit.status = exitLost
	case errors.Is(err, client.ErrUnavailable), errors.Is(err, client.ErrSessionExpired):
		exit.status = exitUnavailable
	case errors.Is(err, client.ErrBusy), errors.Is(err, client.ErrNotHeld), errors.Is(err, client.ErrNotFound),
		errors.Is(err, client.ErrExists), errors.Is(err, client.ErrVersionMismatch):
		exit.status = exitNo
	}
	return exit
}
