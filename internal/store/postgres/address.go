package postgres

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	// MaxAddress bounds a connection string. A token in place of a password may be some thousands of bytes.
	MaxAddress = 16 << 10

	defaultPort           = 5432
	defaultConnectTimeout = 10 * time.Second
)

// An Address is a connection string that has been checked. Two that are equal may share a connection. It has a password, and
// must not be printed.
type Address struct {
	// Host has yet to be checked against the guest's grant.
	Host string
	Port uint16
	// Database is empty for the one that has the user's name.
	Database string

	user, password                               string
	sslMode, sslNegotiation, channelBinding      string
	applicationName, options, targetSessionAttrs string
	connectTimeout                               time.Duration
}

var (
	errNotAnAddress = errors.New("the address is neither postgres://USER:PASSWORD@HOST:PORT/DATABASE nor a list such as host=HOST user=USER")
	errNotOneHost   = errors.New("the address must name one host, and no socket or second host")
)

// ParseAddress reads a URL or a list of keywords, as libpq does. It is not pgx's parser, because that fills in what is missing
// from the process's variables and its user's files. Its errors are for the guest, and quote no value.
func ParseAddress(text string) (Address, error) {
	if len(text) > MaxAddress {
		return Address{}, fmt.Errorf("the address is longer than %d KiB", MaxAddress>>10)
	}
	parse := parseKeywords
	if text = strings.TrimSpace(text); strings.HasPrefix(text, "postgres://") || strings.HasPrefix(text, "postgresql://") {
		parse = parseURL
	}
	values, err := parse(text)
	if err != nil {
		return Address{}, err
	}
	a := Address{Port: defaultPort, sslMode: "prefer", connectTimeout: defaultConnectTimeout}
	for _, key := range slices.Sorted(maps.Keys(values)) { // sslrootcert must come after sslmode.
		if value := values[key]; value != "" {
			if err := a.set(key, value); err != nil {
				return Address{}, err
			}
		}
	}
	switch {
	case a.Host == "" || strings.ContainsAny(a.Host, "/,@"):
		return Address{}, errNotOneHost
	case a.user == "":
		return Address{}, errors.New("the address names no user")
	case a.sslNegotiation == "direct" && !a.requiresTLS():
		return Address{}, errors.New("sslnegotiation=direct needs sslmode=require or stronger")
	}
	return a, nil
}

func (a *Address) set(key, value string) error {
	choose := func(field *string, choices ...string) error {
		if *field = value; !slices.Contains(choices, value) {
			return fmt.Errorf("%s is none of %s", key, strings.Join(choices, ", "))
		}
		return nil
	}
	texts := map[string]*string{
		"host": &a.Host, "dbname": &a.Database, "user": &a.user, "password": &a.password, "application_name": &a.applicationName, "options": &a.options,
	}
	switch {
	case strings.Contains(value, "\x00"): // It would end this parameter of the first message, and start another.
		return errors.New("the address has a NUL")
	case texts[key] != nil:
		*texts[key] = value
	case key == "port":
		port, err := strconv.ParseUint(value, 10, 16)
		if a.Port = uint16(port); err != nil || port == 0 {
			return errors.New("the port is not one number from 1 to 65535")
		}
	case key == "connect_timeout":
		seconds, err := strconv.ParseUint(value, 10, 16)
		if a.connectTimeout = cmp.Or(time.Duration(seconds)*time.Second, defaultConnectTimeout); err != nil {
			return errors.New("connect_timeout is not a number of seconds")
		}
	case key == "sslmode":
		return choose(&a.sslMode, "disable", "allow", "prefer", "require", "verify-ca", "verify-full")
	case key == "sslnegotiation":
		return choose(&a.sslNegotiation, "postgres", "direct")
	case key == "channel_binding":
		return choose(&a.channelBinding, "disable", "prefer", "require")
	case key == "target_session_attrs":
		return choose(&a.targetSessionAttrs, "any", "read-write", "read-only", "primary", "standby")
	case key == "sslrootcert" && value == "system":
		a.sslMode = "verify-full"
	case strings.HasPrefix(key, "keepalives"), key == "tcp_user_timeout": // The host keeps its connections alive by itself.
	case slices.Contains([]string{"passfile", "service", "servicefile", "sslrootcert", "sslcert", "sslkey", "sslcrl", "sslcrldir"}, key):
		return fmt.Errorf("%s would name a file on the server, which an address cannot", key)
	default:
		return fmt.Errorf("the address has the key %.40q, which is not supported", key)
	}
	return nil
}

func (a *Address) requiresTLS() bool {
	return a.sslMode == "require" || strings.HasPrefix(a.sslMode, "verify-")
}

func parseURL(text string) (map[string]string, error) {
	address, err := url.Parse(text)
	switch {
	case err != nil || strings.Contains(text, "#"):
		return nil, fmt.Errorf("%w; it has one host, and a password in it is percent-encoded", errNotAnAddress)
	case strings.Contains(address.Host, ","):
		return nil, errNotOneHost
	}
	password, _ := address.User.Password()
	values := map[string]string{
		"host": address.Hostname(), "port": address.Port(), "dbname": strings.TrimPrefix(address.Path, "/"), "user": address.User.Username(), "password": password,
	}
	for pair := range strings.SplitSeq(address.RawQuery, "&") {
		key, encoded, isPair := strings.Cut(pair, "=")
		value, err := url.PathUnescape(encoded) // A plus stays a plus, as in libpq.
		switch {
		case pair == "":
		case err != nil || !isPair:
			return nil, errNotAnAddress
		case key == "host" && values[key] != "":
			return nil, errNotOneHost
		default:
			values[key] = value
		}
	}
	return values, nil
}

func parseKeywords(text string) (map[string]string, error) {
	const spaces = " \t\r\n"
	values := map[string]string{}
	for text != "" {
		key, rest, isPair := strings.Cut(text, "=")
		if key = strings.TrimRight(key, spaces); !isPair || key == "" || strings.Trim(key, "abcdefghijklmnopqrstuvwxyz_") != "" {
			return nil, errNotAnAddress
		}
		if key == "host" && values[key] != "" {
			return nil, errNotOneHost
		}
		rest, isQuoted := strings.CutPrefix(strings.TrimLeft(rest, spaces), "'")
		ends := spaces
		if isQuoted {
			ends = "'"
		}
		var value strings.Builder
		for ; rest != "" && !strings.Contains(ends, rest[:1]); rest = rest[1:] {
			if rest[0] == '\\' && len(rest) > 1 {
				rest = rest[1:]
			}
			value.WriteByte(rest[0])
		}
		if isQuoted && rest == "" {
			return nil, errNotAnAddress
		}
		values[key], text = value.String(), strings.TrimLeft(rest[min(len(rest), 1):], spaces)
	}
	return values, nil
}
