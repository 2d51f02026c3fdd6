package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
)

// Decode reads a body that is one JSON object, or empty, into a struct. It
// refuses unknown fields: a misspelt TTL must not pass for none.
func Decode(body []byte, into any) error {
	body, err := asUTF8(body)
	if err != nil {
		return err
	}
	if len(bytes.TrimSpace(body)) == 0 {
		return nil
	}
	d := json.NewDecoder(bytes.NewReader(body))
	d.DisallowUnknownFields()
	var mistyped *json.UnmarshalTypeError
	switch err := d.Decode(into); {
	case errors.As(err, &mistyped) && mistyped.Field != "":
		return Invalid("%q must be %s", mistyped.Field, expectation(mistyped.Type))
	case mistyped != nil:
		return Invalid("the body must be a JSON object")
	case err != nil && json.Valid(body):
		return Invalid("%s; this path takes %s", strings.TrimPrefix(err.Error(), "json: "),
			fieldsOf(reflect.TypeOf(into).Elem()))
	case err != nil:
		return Invalid("the body is not JSON: %v", err)
	case len(bytes.TrimSpace(body[d.InputOffset():])) > 0:
		return Invalid("the body goes on after its JSON object")
	}
	return nil
}

func fieldsOf(body reflect.Type) string {
	var names []string
	for field := range body.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		names = append(names, name)
	}
	return strings.Join(names, ", ")
}

func expectation(t reflect.Type) string {
	if e, ok := reflect.Zero(t).Interface().(interface{ expected() string }); ok {
		return e.expected()
	}
	switch t.Kind() {
	case reflect.Bool:
		return "true or false"
	case reflect.String:
		return "a string"
	case reflect.Slice:
		return "an array"
	default:
		return "a whole number within its range"
	}
}
