package server

import (
	"net/http"
	"testing"
)

func TestOnlyAClientOnThisMachineIsTheDeveloper(t *testing.T) {
	for _, c := range []struct {
		peer, host, header string
		want               bool
	}{
		{"127.0.0.1:9", "localhost:8080", "Accept", true},
		{"127.0.0.1:9", "Shop.LOCALHOST", "Accept", true},
		{"[::1]:9", "[::1]:8080", "Accept", true},
		{"127.0.0.1:9", "0.0.0.0:8080", "Accept", true},
		{"192.0.2.1:9", "localhost", "Accept", false},
		{"127.0.0.1:9", "localhost.example", "Accept", false},
		{"127.0.0.1:9", "notlocalhost", "Accept", false},
		{"127.0.0.1:9", "", "Accept", false},
		{"127.0.0.1:9", "localhost", "X-Real-Ip", false},
		{"", "localhost", "Accept", false},
	} {
		if got := isFromDeveloper(&http.Request{RemoteAddr: c.peer, Host: c.host, Header: http.Header{c.header: {"x"}}}); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
