//! The kernel's network interfaces: the calls for which there is no safe wrapper.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::UnixDatagram;

use nix::errno::Errno;
use nix::libc::{self, c_int, c_short};
use socket2::Socket;

use super::without_blocking;

pub struct Interface {
    name: String,
    index: c_int,
    /// Any socket can carry the interface requests, and this kind needs no privilege.
    control: UnixDatagram,
}

impl Interface {
    pub fn find(name: &str) -> io::Result<Self> {
        Ok(Self {
            name: name.to_owned(),
            index: index_of(name)?,
            control: UnixDatagram::unbound()?,
        })
    }

    /// Attaches `/dev/net/tun` to a TAP interface, which is made if it does not exist.
    pub fn attach_tap(tun: &File, name: &str) -> io::Result<Self> {
        let mut request = request_for(name);
        request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI) as c_short;
        ioctl(tun, libc::TUNSETIFF as _, request)?;
        Self::find(name)
    }

    pub fn index(&self) -> c_int {
        self.index
    }

    /// Whether it is up and has a carrier. Fails once it is removed, even if its name is used again.
    pub fn is_running(&self) -> io::Result<bool> {
        if index_of(&self.name)? != self.index {
            return Err(Errno::ENODEV.into());
        }
        Ok(c_int::from(self.flags()?) & libc::IFF_RUNNING != 0)
    }

    pub fn bring_up(&self) -> io::Result<()> {
        let mut request = request_for(&self.name);
        request.ifr_ifru.ifru_flags = self.flags()? | libc::IFF_UP as c_short;
        ioctl(&self.control, libc::SIOCSIFFLAGS as _, request).map(drop)
    }

    /// The `ARPHRD_` type and the MAC address.
    pub fn hardware(&self) -> io::Result<(u16, [u8; 6])> {
        // SAFETY: this request fills in that member, and every bit pattern is valid for it.
        let address = unsafe { self.ask(libc::SIOCGIFHWADDR as _)?.ifr_ifru.ifru_hwaddr };
        let mac = std::array::from_fn(|i| address.sa_data[i].to_ne_bytes()[0]);
        Ok((address.sa_family, mac))
    }

    pub fn mtu(&self) -> io::Result<c_int> {
        // SAFETY: as in `hardware`.
        Ok(unsafe { self.ask(libc::SIOCGIFMTU as _)?.ifr_ifru.ifru_mtu })
    }

    fn flags(&self) -> io::Result<c_short> {
        // SAFETY: as in `hardware`.
        Ok(unsafe { self.ask(libc::SIOCGIFFLAGS as _)?.ifr_ifru.ifru_flags })
    }

    fn ask(&self, code: libc::Ioctl) -> io::Result<libc::ifreq> {
        ioctl(&self.control, code, request_for(&self.name))
    }
}

fn index_of(name: &str) -> io::Result<c_int> {
    Ok(nix::net::if_::if_nametoindex(name)?.cast_signed())
}

fn request_for(name: &str) -> libc::ifreq {
    // SAFETY: an `ifreq` holds only integers and a raw pointer, for which zero is valid.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    let name = name.bytes().take(libc::IFNAMSIZ - 1);
    for (slot, byte) in request.ifr_name.iter_mut().zip(name) {
        *slot = libc::c_char::from_ne_bytes([byte]);
    }
    request
}

fn ioctl(fd: impl AsFd, code: libc::Ioctl, mut request: libc::ifreq) -> io::Result<libc::ifreq> {
    // SAFETY: every code used in this module reads or writes one `ifreq` and nothing else.
    Errno::result(unsafe { libc::ioctl(fd.as_fd().as_raw_fd(), code, &raw mut request) })?;
    Ok(request)
}

/// Binds to a `sockaddr_ll` or a `sockaddr_can`.
pub fn bind<Address>(socket: &Socket, address: &Address) -> io::Result<()> {
    let pointer = std::ptr::from_ref(address).cast();
    let size = size_of::<Address>() as libc::socklen_t;
    // SAFETY: the kernel reads `size` bytes, all of which are inside `address`.
    Errno::result(unsafe { libc::bind(socket.as_raw_fd(), pointer, size) })?;
    Ok(())
}

pub fn set_option<T>(socket: &Socket, level: c_int, option: c_int, value: &T) -> io::Result<()> {
    let pointer = std::ptr::from_ref(value).cast();
    let size = size_of::<T>() as libc::socklen_t;
    // SAFETY: the kernel reads `size` bytes, all of which are inside `value`.
    Errno::result(unsafe { libc::setsockopt(socket.as_raw_fd(), level, option, pointer, size) })?;
    Ok(())
}

/// The length that a read or write moved: `None` if the queue is empty or full, zero while the
/// interface is down. Its socket survives that, so it is no error.
pub fn transferred(result: io::Result<usize>) -> io::Result<Option<usize>> {
    match result.as_ref().map_err(io::Error::raw_os_error) {
        Err(Some(libc::ENOBUFS)) => Ok(None),
        // A TAP interface that is down answers EIO.
        Err(Some(libc::ENETDOWN | libc::EIO)) => Ok(Some(0)),
        _ => without_blocking(result),
    }
}
