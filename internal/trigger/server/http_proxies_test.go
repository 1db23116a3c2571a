package server

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/runner/runner/internal/network/exchange"
)

func TestAClientCannotChooseItsAddress(t *testing.T) {
	trusted := proxies{netip.MustParsePrefix("10.0.0.0/8")}
	for _, c := range []struct{ peer, headers, want string }{
		{"192.0.2.1:9", "X-Forwarded-For: 192.0.2.66\nX-Forwarded-Proto: https\nX_Runner_Client_Ip: 192.0.2.66", "192.0.2.1 false 1"},
		{"10.0.0.1:9", "X-Runner-Client-Ip: 192.0.2.66", "10.0.0.1 false 1"},
		{"10.0.0.1:9", "X-Forwarded-For: 192.0.2.66, 192.0.2.1\nX-Forwarded-Proto: HTTPS", "192.0.2.1 true 3"},
		{"10.0.0.1:9", "X-Forwarded-For: 10.6.6.6, 192.0.2.1\nX-Forwarded-For: 10.0.0.2", "192.0.2.1 false 2"},
		{"10.0.0.1:9", "X-Forwarded-For: 192.0.2.1\nX-Forwarded-Proto: https, http", "192.0.2.1 false 3"},
		{"10.0.0.1:9", "X-Forwarded-For: 192.0.2.66, <junk>", "10.0.0.1 false 2"},
		{"10.0.0.1:9", "X-Forwarded-For: 192.0.2.1:80\nForwarded: for=192.0.2.66;proto=https", "192.0.2.1 false 3"},
		{"[::ffff:10.0.0.1]:9", `Forwarded: for="192.0.2.66, For="[2001:db8::1]:47";proto=https`, "2001:db8::1 true 2"},
	} {
		r := &http.Request{RemoteAddr: c.peer, Header: http.Header{}}
		for line := range strings.SplitSeq(c.headers, "\n") {
			name, value, _ := strings.Cut(line, ": ")
			r.Header.Add(name, value)
		}
		told := exchange.Request{Header: r.Header.Clone()}
		trusted.identify(r, &told)
		if got := fmt.Sprint(told.Header.Get(clientHeader), " ", told.TLS, " ", len(told.Header)); got != c.want {
			t.Errorf("%q from %s: address, TLS and headers are %s, want %s", c.headers, c.peer, got, c.want)
		}
	}
}
