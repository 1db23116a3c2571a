package sockets

import (
	"cmp"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// maxSocketBuffer bounds what a guest can make the kernel keep for each direction of a socket.
const maxSocketBuffer = 1 << 20

// socketOptions are zero until the guest sets them.
type socketOptions struct {
	keepAlive                        bool
	keepAliveIdle, keepAliveInterval uint64 // in nanoseconds
	keepAliveCount                   uint32
	hopLimit                         uint8
	receiveBuffer, sendBuffer        uint64
}

// apply sets those that must be there before a connection is made. The WIT lets a host ignore what the system refuses.
func (o socketOptions) apply(fd uintptr, family addressFamily) {
	set := func(level, option, value int) {
		if value != 0 {
			_ = unix.SetsockoptInt(int(fd), level, option, value)
		}
	}
	set(unix.SOL_SOCKET, unix.SO_RCVBUF, int(o.receiveBuffer))
	set(unix.SOL_SOCKET, unix.SO_SNDBUF, int(o.sendBuffer))
	if family == ipv4 {
		set(unix.IPPROTO_IP, unix.IP_TTL, int(o.hopLimit))
	} else {
		set(unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, int(o.hopLimit))
	}
}

func (s *tcpSocket) applyOptions() {
	o := s.options
	if !s.IsConnected() || o == (socketOptions{}) && !s.hadOptions {
		return
	}
	s.hadOptions = true
	_ = s.outcome.conn.SetKeepAliveConfig(net.KeepAliveConfig{
		Enable: o.keepAlive, Idle: cmp.Or(time.Duration(o.keepAliveIdle), -1), Interval: cmp.Or(time.Duration(o.keepAliveInterval), -1), Count: cmp.Or(int(o.keepAliveCount), -1),
	})
	if socket, err := s.outcome.conn.SyscallConn(); err == nil {
		_ = socket.Control(func(fd uintptr) { o.apply(fd, s.family) })
	}
}

type tcpResource interface{ Socket() *tcpSocket }

// addTCPMethods adds the addresses and options of a TCP socket. The getters' names start with prefix.
func addTCPMethods[Self tcpResource](methods map[string]any, prefix string) {
	methods[prefix+"local-address"] = func(s Self) (socketAddress, error) { return s.Socket().address((*net.TCPConn).LocalAddr) }
	methods[prefix+"remote-address"] = func(s Self) (socketAddress, error) { return s.Socket().address((*net.TCPConn).RemoteAddr) }
	methods[prefix+"address-family"] = func(s Self) addressFamily { return s.Socket().family }
	methods[prefix+"is-listening"] = func(Self) bool { return false }
	methods[prefix+"keep-alive-enabled"] = func(s Self) (bool, error) { return s.Socket().options.keepAlive, nil }
	methods["set-keep-alive-enabled"] = func(s Self, enabled bool) error {
		s.Socket().options.keepAlive = enabled
		s.Socket().applyOptions()
		return nil
	}
	// The usual values and the greatest ones are Linux's.
	const second, longest = uint64(time.Second), 32767 * uint64(time.Second)
	addOption[Self](methods, prefix, "keep-alive-idle-time", 7200*second, second, longest, func(o *socketOptions) *uint64 { return &o.keepAliveIdle })
	addOption[Self](methods, prefix, "keep-alive-interval", 75*second, second, longest, func(o *socketOptions) *uint64 { return &o.keepAliveInterval })
	addOption[Self](methods, prefix, "keep-alive-count", 9, 1, 127, func(o *socketOptions) *uint32 { return &o.keepAliveCount })
	addOption[Self](methods, prefix, "hop-limit", 64, 1, 255, func(o *socketOptions) *uint8 { return &o.hopLimit })
	addOption[Self](methods, prefix, "receive-buffer-size", 128<<10, 1, maxSocketBuffer, func(o *socketOptions) *uint64 { return &o.receiveBuffer })
	addOption[Self](methods, prefix, "send-buffer-size", 16<<10, 1, maxSocketBuffer, func(o *socketOptions) *uint64 { return &o.sendBuffer })
	methods["set-listen-backlog-size"] = func(_ Self, size uint64) error {
		if size == 0 {
			return errInvalidArgument
		}
		return nil // It is a hint, and no socket may listen.
	}
}

func addOption[Self tcpResource, Value uint8 | uint32 | uint64](methods map[string]any, prefix, name string, usual, least, most Value, field func(*socketOptions) *Value) {
	methods[prefix+name] = func(s Self) (Value, error) { return cmp.Or(*field(&s.Socket().options), usual), nil }
	methods["set-"+name] = func(s Self, value Value) error {
		if value == 0 {
			return errInvalidArgument
		}
		*field(&s.Socket().options) = min(max(value, least), most)
		s.Socket().applyOptions()
		return nil
	}
}
