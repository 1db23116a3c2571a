//! /tcpN/CALL?store=HOST&key=PORT uses sockets: tcp2 those of 0.2, through the standard library, and tcp3 those of 0.3.
//! `talk` sends the body, ends its side unless n is set, and answers with all that comes back. `hoard` opens n sockets and keeps them.

use crate::{Answer, Ask, text};
use futures_util::future::join3;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream, ToSocketAddrs, UdpSocket};
use wasip3::sockets::ip_name_lookup::resolve_addresses;
use wasip3::sockets::types::{IpAddress, IpAddressFamily, IpSocketAddress, Ipv4SocketAddress, TcpSocket};

pub fn blocking(ask: Ask) -> Answer {
    let address = (ask.store.as_str(), ask.key.parse().unwrap_or(0u16));
    match ask.call.as_str() {
        "resolve" => return Ok(text(format!("{:?}", address.to_socket_addrs()?.map(|found| found.ip()).collect::<Vec<_>>()))),
        "listen" => return Ok(text(format!("{:?}", TcpListener::bind(address)?))),
        "udp" => return Ok(text(format!("{:?}", UdpSocket::bind(address)?))),
        "hoard" => return Ok(text((0..ask.number).map(|_| TcpStream::connect(address)).collect::<Result<Vec<_>, _>>()?.leak().len())),
        "churn" => return Ok(text((0..ask.number).map(|_| TcpStream::connect(address).map(drop)).collect::<Result<Vec<_>, _>>()?.len())),
        _ => {}
    }
    let (mut stream, mut received) = (TcpStream::connect(address)?, vec![]);
    assert_eq!(stream.peer_addr()?.port(), address.1);
    stream.write_all(&ask.value)?;
    if ask.number == 0 {
        stream.shutdown(Shutdown::Write)?;
    }
    stream.read_to_end(&mut received)?;
    Ok(received)
}

pub async fn concurrent(ask: Ask) -> Answer {
    let found = resolve_addresses(ask.store.clone()).await?;
    let Some(&IpAddress::Ipv4(address)) = found.iter().find(|found| matches!(found, IpAddress::Ipv4(_))) else { return Err("no IPv4".into()) };
    let remote = IpSocketAddress::Ipv4(Ipv4SocketAddress { address, port: ask.key.parse().unwrap_or(0) });
    let connect = async || {
        let socket = TcpSocket::create(IpAddressFamily::Ipv4)?;
        socket.set_keep_alive_enabled(true)?;
        socket.connect(remote).await.map(|()| socket)
    };
    match ask.call.as_str() {
        "resolve" => return Ok(text(format!("{}.{}.{}.{}", address.0, address.1, address.2, address.3))),
        "listen" => return Ok(text(format!("{:?}", TcpSocket::create(IpAddressFamily::Ipv4)?.listen().map(drop)?))),
        "udp" => return Ok(text(format!("{:?}", wasip3::sockets::types::UdpSocket::create(IpAddressFamily::Ipv4)?))),
        "hoard" | "churn" => {
            for _ in 0..ask.number {
                let socket = connect().await?;
                if ask.call == "hoard" {
                    std::mem::forget(socket);
                }
            }
            return Ok(text(ask.number));
        }
        _ => {}
    }
    let socket = connect().await?;
    let (mut sending, to_send) = wasip3::wit_stream::new();
    let (sent, (incoming, received)) = (socket.send(to_send), socket.receive());
    drop(socket); // The streams outlive it.
    let write = async {
        sending.write_all(ask.value).await;
        (ask.number > 0).then_some(sending)
    };
    let (still_open, data, ended) = join3(write, incoming.collect(), received.into_future()).await;
    drop(still_open);
    ended?;
    sent.await?;
    Ok(data)
}
