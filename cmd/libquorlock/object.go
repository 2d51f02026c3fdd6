//go:build linux && cgo

package main

// #include "quorlock.h"
import "C"

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/quorlock/quorlock/rpc/client"
)

// object is what a quorlock_object stands for.
type object struct {
	*client.Object
	connection *connection
	referenced bool // false for a counter
}

var objects table[object]

func addObject(o object, result *C.quorlock_object) error {
	id, err := addHandle(o.connection, &objects, o)
	if err == nil {
		result.id = C.uint64_t(id)
	}
	return err
}

//export goObjectCreate
func goObjectCreate(ref C.quorlock_client, name *C.char, value C.uint64_t, options *C.quorlock_options,
	result *C.quorlock_object,
) C.int {
	var buffer optionBuffer
	c, handleErr := connections.get(handle(ref.id))
	opts, optionsErr := buffer.read(options)
	if err := cmp.Or(handleErr, optionsErr, checkResult(result)); err != nil {
		return report(err)
	}
	o, err := c.CreateObject(context.Background(), C.GoString(name), uint64(value), opts...)
	if err != nil {
		return report(err)
	}
	return report(addObject(object{Object: o, connection: c, referenced: true}, result))
}

//export goObjectGet
func goObjectGet(ref C.quorlock_client, name *C.char, options *C.quorlock_options, result *C.quorlock_object) C.int {
	var buffer optionBuffer
	c, handleErr := connections.get(handle(ref.id))
	opts, optionsErr := buffer.read(options)
	if err := cmp.Or(handleErr, optionsErr, checkResult(result)); err != nil {
		return report(err)
	}
	o, err := c.GetObject(context.Background(), C.GoString(name), opts...)
	if err != nil {
		return report(err)
	}
	return report(addObject(object{Object: o, connection: c, referenced: true}, result))
}

//export goObjectCounter
func goObjectCounter(ref C.quorlock_client, name *C.char, result *C.quorlock_object) C.int {
	c, err := connections.get(handle(ref.id))
	if err := cmp.Or(err, checkResult(result)); err != nil {
		return report(err)
	}
	if name == nil || *name == 0 {
		return report(invalid("the name is empty"))
	}
	return report(addObject(object{Object: c.Counter(C.GoString(name)), connection: c}, result))
}

//export goObjectLoad
func goObjectLoad(ref C.quorlock_object, result *C.uint64_t) C.int {
	o, err := objects.get(handle(ref.id))
	if err := cmp.Or(err, checkResult(result)); err != nil {
		return report(err)
	}
	value, err := o.Load(context.Background())
	if err == nil {
		*result = C.uint64_t(value)
	}
	return report(err)
}

//export goObjectAdd
func goObjectAdd(ref C.quorlock_object, delta C.uint64_t, options *C.quorlock_options, result *C.uint64_t) C.int {
	var buffer optionBuffer
	o, handleErr := objects.get(handle(ref.id))
	opts, optionsErr := buffer.read(options)
	if err := cmp.Or(handleErr, optionsErr); err != nil {
		return report(err)
	}
	before, err := o.Add(context.Background(), uint64(delta), opts...)
	if err == nil && result != nil {
		*result = C.uint64_t(before)
	}
	return report(err)
}

//export goObjectCompareAndSwap
func goObjectCompareAndSwap(ref C.quorlock_object, expected, desired C.uint64_t, options *C.quorlock_options,
	result *C.uint64_t,
) C.int {
	var buffer optionBuffer
	o, handleErr := objects.get(handle(ref.id))
	opts, optionsErr := buffer.read(options)
	if err := cmp.Or(handleErr, optionsErr); err != nil {
		return report(err)
	}
	found, swapped, err := o.CompareAndSwap(context.Background(), uint64(expected), uint64(desired), opts...)
	if err != nil {
		return report(err)
	}
	if result != nil {
		*result = C.uint64_t(found)
	}
	if !swapped {
		return report(fmt.Errorf("%w: %d", errValueMismatch, found))
	}
	return C.QUORLOCK_OK
}

//export goObjectRelease
func goObjectRelease(ref C.quorlock_object) C.int {
	o, err := objects.take(handle(ref.id))
	if err != nil || !o.referenced {
		return report(err)
	}
	err = o.Release(context.Background())
	if errors.Is(err, client.ErrNotHeld) || errors.Is(err, client.ErrNotFound) {
		return C.QUORLOCK_OK // the reference went with another handle, a session or the object
	}
	return report(err)
}

//export goObjectDestroy
func goObjectDestroy(ref C.quorlock_object) C.int {
	o, err := objects.get(handle(ref.id))
	if err != nil {
		return report(err)
	}
	if err := o.Destroy(context.Background()); err != nil {
		return report(err)
	}
	_, _ = objects.take(handle(ref.id)) // unless another thread has
	return C.QUORLOCK_OK
}

//export goSequenceNext
func goSequenceNext(ref C.quorlock_client, name *C.char, options *C.quorlock_options, result *C.uint64_t) C.int {
	var buffer optionBuffer
	c, handleErr := connections.get(handle(ref.id))
	opts, optionsErr := buffer.read(options)
	if err := cmp.Or(handleErr, optionsErr, checkResult(result)); err != nil {
		return report(err)
	}
	number, err := c.Next(context.Background(), C.GoString(name), opts...)
	if err == nil {
		*result = C.uint64_t(number)
	}
	return report(err)
}
