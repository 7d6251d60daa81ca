//! CAN and CAN FD frames on a Linux CAN interface (`socketcan:`).

use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};

use fieldspan_canopen::CanFrame;
use nix::libc::{self, CAN_EFF_FLAG, CAN_MTU, CAN_RTR_FLAG, CANFD_MTU, c_int};
use socket2::{Socket, Type};

use super::interface::{self, Interface, transferred};
use super::{BATCH, Frame, Transport};

// The layout that `struct can_frame` and `struct canfd_frame` share, after the 32-bit ID.
const LENGTH: usize = 4;
const FD_FLAGS: usize = 5;
const DATA: usize = 8;
const BIT_RATE_SWITCH: u8 = libc::CANFD_BRS as u8;

pub struct SocketCan {
    socket: Socket,
    interface: Interface,
}

impl SocketCan {
    pub fn open(name: &str, fd: bool) -> io::Result<Self> {
        let protocol = Some(libc::CAN_RAW.into());
        let socket = Socket::new(libc::AF_CAN.into(), Type::RAW.nonblocking(), protocol)?;
        let interface = Interface::find(name)?;
        if interface.hardware()?.0 != libc::ARPHRD_CAN {
            return Err(io::Error::other("it is not a CAN interface"));
        }
        if fd {
            if interface.mtu()? < CANFD_MTU as c_int {
                return Err(io::Error::other(
                    "the network is CANopen FD, and the interface is not set up with `fd on`",
                ));
            }
            let on: c_int = 1;
            interface::set_option(&socket, libc::SOL_CAN_RAW, libc::CAN_RAW_FD_FRAMES, &on)?;
        }
        // SAFETY: a `sockaddr_can` holds only integers, for which zero is valid.
        let mut address: libc::sockaddr_can = unsafe { std::mem::zeroed() };
        address.can_family = libc::AF_CAN as u16;
        address.can_ifindex = interface.index();
        interface::bind(&socket, &address)?;
        // The smallest buffer: frames then wait in the gateway, where newer values replace them.
        socket.set_send_buffer_size(0)?;
        Ok(Self { socket, interface })
    }
}

impl AsFd for SocketCan {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Transport for SocketCan {
    fn receive(&mut self, frames: &mut Vec<Frame>) -> io::Result<()> {
        let mut buffer = [0; CANFD_MTU];
        for _ in 0..BATCH {
            let Some(length) = transferred(self.socket.read(&mut buffer))? else {
                break;
            };
            frames.extend(decode(&buffer[..length]).map(Frame::Can));
        }
        Ok(())
    }

    fn send_can(&mut self, frame: &CanFrame) -> io::Result<bool> {
        Ok(transferred(self.socket.write(&encode(frame)))?.is_some())
    }

    fn is_up(&self) -> io::Result<bool> {
        self.interface.is_running()
    }
}

/// `bits` if `flags` has `flag`, else nothing.
fn translate<T: Default>(flags: impl Into<u32>, flag: impl Into<u32>, bits: T) -> T {
    if flags.into() & flag.into() == 0 {
        T::default()
    } else {
        bits
    }
}

fn encode(frame: &CanFrame) -> Vec<u8> {
    let id = frame.id
        | translate(frame.flags, CanFrame::EXTENDED, CAN_EFF_FLAG)
        | translate(frame.flags, CanFrame::REMOTE, CAN_RTR_FLAG);
    let mut bytes = id.to_ne_bytes().to_vec();
    bytes.resize(DATA, 0);
    bytes[LENGTH] = frame.len;
    bytes[FD_FLAGS] = translate(frame.flags, CanFrame::BIT_RATE_SWITCH, BIT_RATE_SWITCH);
    bytes.extend(frame.payload());
    bytes.resize(if frame.is_fd() { CANFD_MTU } else { CAN_MTU }, 0);
    bytes
}

fn decode(bytes: &[u8]) -> Option<CanFrame> {
    let fd_flags = match bytes.len() {
        CAN_MTU => 0,
        CANFD_MTU => {
            CanFrame::FD | translate(bytes[FD_FLAGS], BIT_RATE_SWITCH, CanFrame::BIT_RATE_SWITCH)
        }
        _ => return None,
    };
    let id = u32::from_ne_bytes(*bytes.first_chunk()?);
    if id & libc::CAN_ERR_FLAG != 0 {
        return None;
    }
    let mut frame = CanFrame {
        id: id & libc::CAN_EFF_MASK,
        len: bytes[LENGTH],
        flags: fd_flags
            | translate(id, CAN_EFF_FLAG, CanFrame::EXTENDED)
            | translate(id, CAN_RTR_FLAG, CanFrame::REMOTE),
        data: [0; 64],
    };
    let payload = bytes[DATA..].get(..frame.len.into())?;
    frame.data[..payload.len()].copy_from_slice(payload);
    Some(frame)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::connection::tests::frame;

    fn kernel_frame(id: u32, rest: &[u8], size: usize) -> Vec<u8> {
        let mut bytes = [&id.to_ne_bytes(), rest].concat();
        bytes.resize(size, 0);
        bytes
    }

    #[test]
    fn frames_have_the_kernels_layout() {
        let fast = CanFrame::FD | CanFrame::BIT_RATE_SWITCH;
        let long_remote = CanFrame::EXTENDED | CanFrame::REMOTE;
        for (ours, kernels) in [
            (
                frame(0x185, 0, &[0x37, 0x02]),
                kernel_frame(0x185, &[2, 0, 0, 0, 0x37, 0x02], 16),
            ),
            (
                frame(0x123_4567, long_remote, &[0]),
                kernel_frame(0xC123_4567, &[1], 16),
            ),
            (
                frame(0x205, CanFrame::FD, &[9]),
                kernel_frame(0x205, &[1, 0, 0, 0, 9], 72),
            ),
            (
                frame(0x205, fast, &[7; 64]),
                kernel_frame(0x205, &[&[64, 1, 0, 0][..], &[7; 64]].concat(), 72),
            ),
        ] {
            assert_eq!(encode(&ours), kernels);
            assert_eq!(decode(&kernels), Some(ours));
        }
    }

    #[test]
    fn error_frames_and_impossible_lengths_are_dropped() {
        assert_eq!(decode(&kernel_frame(0x2000_0040, &[8], 16)), None);
        assert_eq!(decode(&kernel_frame(0x185, &[9], 16)), None);
        assert_eq!(decode(&[]), None);
    }
}
