package main

import "context"

func measureCosts(context.Context, options) error { return nil }
