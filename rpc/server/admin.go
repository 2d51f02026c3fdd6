package server

import "github.com/quorlock/quorlock/rpc/internal/control"

// adminMethods adds the methods that need an administrator's grant.
func adminMethods(control.Mux[*peer]) {}
