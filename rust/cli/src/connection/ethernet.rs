//! POWERLINK frames on a host interface (`eth:`) or behind a TAP interface (`tap:`).

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;

use nix::libc::{self, c_int};
use socket2::{Domain, SockRef, Socket, Type};

use super::interface::{self, Interface, transferred};
use super::{BATCH, Frame, LONGEST_FRAME, Transport};

const ETHER_TYPE: u16 = 0x88AB;
const ETHER_TYPE_BYTES: std::ops::Range<usize> = 12..14;
/// The last byte of the groups 01:11:1E:00:00:xx: SoC, PRes, SoA, ASnd and AMNI.
const MULTICAST_GROUPS: std::ops::RangeInclusive<u8> = 1..=5;

pub struct Ethernet {
    device: File,
    interface: Interface,
    mac: Option<[u8; 6]>,
    accepts_all_protocols: bool,
    capture_alls: bool,
}

impl Ethernet {
    pub fn raw(name: &str, promiscuous: bool) -> io::Result<Self> {
        let interface = Interface::find(name)?;
        // With no protocol until it is bound, the socket hears nothing from other interfaces.
        let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?;
        let (libc::ARPHRD_ETHER, mac) = interface.hardware()? else {
            return Err(io::Error::other("it is not an Ethernet interface"));
        };
        // A socket bound to one EtherType is not shown outgoing frames, so ours never come back.
        bind(&socket, &interface, ETHER_TYPE)?;
        for group in MULTICAST_GROUPS {
            join(&socket, &interface, libc::PACKET_MR_MULTICAST, group)?;
        }
        if promiscuous {
            join(&socket, &interface, libc::PACKET_MR_PROMISC, 0)?;
        }
        Ok(Self {
            device: OwnedFd::from(socket).into(),
            interface,
            mac: Some(mac),
            accepts_all_protocols: false,
            capture_alls: false,
        })
    }

    pub fn tap(name: &str) -> io::Result<Self> {
        let device = OpenOptions::new()
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK)
            .open("/dev/net/tun")?;
        let interface =
            Interface::attach_tap(&device, name).map_err(|error| match error.kind() {
                io::ErrorKind::InvalidInput => io::Error::other("it is not a TAP interface"),
                _ => error,
            })?;
        // Its owner may use a TAP interface but not raise it; the connection then waits until it is up.
        let _ = interface.bring_up();
        Ok(Self {
            device,
            interface,
            mac: None,
            accepts_all_protocols: false,
            capture_alls: false,
        })
    }
}

fn bind(socket: &Socket, interface: &Interface, ether_type: u16) -> io::Result<()> {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: ether_type.to_be(),
        sll_ifindex: interface.index(),
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    interface::bind(socket, &address)
}

fn join(socket: &Socket, interface: &Interface, kind: c_int, group: u8) -> io::Result<()> {
    let request = libc::packet_mreq {
        mr_ifindex: interface.index(),
        mr_type: kind as u16,
        mr_alen: 6,
        mr_address: [0x01, 0x11, 0x1E, 0x00, 0x00, group, 0, 0],
    };
    interface::set_option(
        socket,
        libc::SOL_PACKET,
        libc::PACKET_ADD_MEMBERSHIP,
        &request,
    )
}

impl AsFd for Ethernet {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.device.as_fd()
    }
}

impl Transport for Ethernet {
    fn receive(&mut self, frames: &mut Vec<Frame>) -> io::Result<()> {
        let mut buffer = [0; LONGEST_FRAME];
        for _ in 0..BATCH {
            match self.read_ethernet(&mut buffer)? {
                None => break,
                Some(0) => {}
                Some(length) => frames.push(Frame::Ethernet(buffer[..length].to_vec())),
            }
        }
        Ok(())
    }

    fn read_ethernet(&mut self, buffer: &mut [u8]) -> io::Result<Option<usize>> {
        let Some(length) = transferred(self.device.read(buffer))? else {
            return Ok(None);
        };
        let frame = &buffer[..length.min(buffer.len())];
        // A TAP interface also carries the host's own traffic.
        let is_powerlink = frame.get(ETHER_TYPE_BYTES) == Some(&ETHER_TYPE.to_be_bytes());
        // A socket for all protocols also sees what others on this host send.
        let is_outgoing = self.mac.is_some_and(|mac| frame.get(6..12) == Some(&mac));
        let is_wanted = if self.accepts_all_protocols {
            self.capture_alls || !is_outgoing
        } else {
            is_powerlink
        };
        Ok(Some(if is_wanted { frame.len() } else { 0 }))
    }

    fn send_ethernet(&mut self, frame: &[u8]) -> io::Result<()> {
        transferred(self.device.write(frame)).map(drop)
    }

    fn accept_all_protocols(&mut self) -> io::Result<()> {
        self.accepts_all_protocols = true;
        if self.mac.is_none() {
            return Ok(());
        }
        bind(
            &SockRef::from(&self.device),
            &self.interface,
            libc::ETH_P_ALL as u16,
        )
    }

    fn capture_all(&mut self) -> io::Result<()> {
        self.capture_alls = true;
        self.accept_all_protocols()
    }

    fn is_up(&self) -> io::Result<bool> {
        self.interface.is_running()
    }

    fn mac(&self) -> Option<[u8; 6]> {
        self.mac
    }
}
