package httpapi_test

import (
	"encoding/binary"
	"net/http"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/require"
)

func TestABodyMayHaveAByteOrderMark(t *testing.T) {
	t.Parallel()
	c, name := at(t, open, 0), unique(t)+"é🔒"
	body := "\ufeff{\"name\":\"" + name + "\"}\r\n"
	wide := func(order binary.ByteOrder, units []uint16) string {
		data, err := binary.Append(nil, order, units)
		require.NoError(t, err)
		return string(data)
	}
	units := utf16.Encode([]rune(body))
	for _, saved := range []string{body, wide(binary.LittleEndian, units), wide(binary.BigEndian, units)} {
		hold := c.post("locks/acquire", saved).ok()
		require.Equal(t, name, hold["name"])
		c.post("locks/release", hold).ok()
	}

	halfAPair := wide(binary.LittleEndian, append(utf16.Encode([]rune("\ufeff{\"name\":\"")), 0xd83d, '"', '}'))
	for _, damaged := range []string{halfAPair, wide(binary.LittleEndian, units) + "\n"} {
		require.Contains(t, c.post("locks/acquire", damaged).refused(http.StatusBadRequest, "invalid"), "UTF-16")
	}
}
