package setting

import (
	"fmt"
	"strconv"

	"github.com/runner/runner/internal/lazy"
	"github.com/runner/runner/internal/outbound"
)

// plainHost matches text that has no room for a password, a query, or a path as long as a webhook's token.
// A Spin variable in braces counts as a part of the name.
var plainHost = lazy.Regexp(`^\s*([a-zA-Z*]*:/+)?([\pL\pN_.*{} -]*|\[[0-9a-fA-F:.]*\]?|[0-9a-fA-F:]*::[0-9a-fA-F:]*)(/\d+)?(:([\d.*-]*|\{\{[\w ]*\}\}))?(/[a-z.*]{0,8})?\s*$`)

const hiddenHost = "(not shown, since it may hold a password or a token)"

// Host reads a rule for where guests may connect. People paste whole URLs there, so its error repeats the text only if
// that cannot hold a secret.
func Host(text string) (outbound.Rule, error) {
	rule, err := outbound.ParseRule(text)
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
