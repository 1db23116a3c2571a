package outbound

import (
	"fmt"
	"strconv"

	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/setting"
)

// AllowHost is the one list of where a guest may connect. Every service that opens a connection asks these rules.
var AllowHost = setting.DefineText(setting.Row{
	Name: "allow-host", Field: "Grants.AllowHosts", Shape: setting.CommaList, Places: setting.ForModule,
	Help: "let guests send requests to `[SCHEME://]HOST[:PORT]`, open sockets to tcp://HOST:PORT, or use postgres://HOST[:PORT]",
}, parseUsersRule)

// plainHost matches text that has no room for a password, a query, or a path as long as a webhook's token.
// A Spin variable in braces counts as a part of the name.
var plainHost = lazy.Regexp(`^\s*([a-zA-Z*]*:/+)?([\pL\pN_.*{} -]*|\[[0-9a-fA-F:.]*\]?|[0-9a-fA-F:]*::[0-9a-fA-F:]*)(/\d+)?(:([\d.*-]*|\{\{[\w ]*\}\}))?(/[a-z.*]{0,8})?\s*$`)

const hiddenHost = "(not shown, since it may hold a password or a token)"

// parseUsersRule is [ParseRule] for what a user has typed. People paste whole URLs there, so its error repeats the text
// only if that cannot hold a secret.
func parseUsersRule(text string) (Rule, error) {
	rule, err := ParseRule(text)
	if err != nil && !plainHost().MatchString(text) {
		err = fmt.Errorf("a host %s is not [SCHEME://]HOST[:PORT]; leave out any user, path and query", hiddenHost)
	}
	return rule, err
}

// QuoteHost returns a host that is wrong for an error message, or says why it does not.
func QuoteHost(text string) string {
	if plainHost().MatchString(text) {
		return strconv.Quote(text)
	}
	return hiddenHost
}
