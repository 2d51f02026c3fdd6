package httpapi_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/httpapi"
)

// conforms checks an answer against openapi.yaml, and the request too if it succeeded.
func conforms(method, path string, request any, a answer) error {
	if a.status != http.StatusOK {
		return fits(spec.Components.Responses["Error"].Value.Content, a.body)
	}
	op := spec.Paths.Value(path).GetOperation(method)
	err := fits(op.Responses.Status(http.StatusOK).Value.Content, a.body)
	if request, ok := request.(object); ok {
		var sent any
		raw, _ := json.Marshal(request)
		err = errors.Join(err, json.Unmarshal(raw, &sent), fits(op.RequestBody.Value.Content, sent))
	}
	return err
}

func fits(content openapi3.Content, value any) error {
	schema := content.Get("application/json").Schema.Value
	return errors.Join(schema.VisitJSON(value), described(schema, value))
}

// described is stricter than the file, which leaves room for new fields.
func described(schema *openapi3.Schema, value any) (err error) {
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			err = errors.Join(err, described(schema.Items.Value, item))
		}
	case object:
		for key, field := range value {
			if property := schema.Properties[key]; property != nil {
				err = errors.Join(err, described(property.Value, field))
			} else if schema.OneOf == nil {
				return fmt.Errorf("openapi.yaml does not have the field %q", key)
			}
		}
	}
	return err
}

func TestOpenAPIDescribesExactlyTheRoutes(t *testing.T) {
	require.NoError(t, spec.Validate(t.Context()))
	var listed []string
	for path, item := range spec.Paths.Map() {
		for method := range item.Operations() {
			listed = append(listed, method+" "+path)
		}
	}
	require.ElementsMatch(t, httpapi.Routes(), listed)

	file, err := os.ReadFile("openapi.yaml")
	require.NoError(t, err)
	require.Equal(t, string(file), at(t, secured, 0).get("openapi.yaml").raw)
}

func TestEveryDescribedFieldAndParameterIsKnown(t *testing.T) {
	c := at(t, open, 0)
	for path, item := range spec.Paths.Map() {
		if item.Post != nil {
			for field := range item.Post.RequestBody.Value.Content.Get("application/json").Schema.Value.Properties {
				message := c.do(http.MethodPost, path, object{field: [][]int{{}}}).refused(http.StatusBadRequest, "invalid")
				require.Regexp(t, `^"`+field+`.*" must be`, message, path)
			}
			continue
		}
		for _, p := range item.Get.Parameters {
			message := c.do(http.MethodGet, path+encode([]string{p.Value.Name, "1", p.Value.Name, "1", "token", "1"}),
				nil).refused(http.StatusBadRequest, "invalid")
			require.Contains(t, message, fmt.Sprintf("%q is given twice", p.Value.Name), path)
		}
	}
}
