//! The process that runs an image: native_sim itself, or QEMU.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{self, Child, Command, ExitStatus};

use miette::miette;
use nix::sys::signal::{Signal, kill};
use nix::sys::termios::{self, SetArg, Termios};
use nix::unistd::Pid;

const QEMU: &str = "qemu-system-arm";

/// What the board is plugged into.
pub struct Wiring {
    /// One for each of its CAN connectors.
    pub terminals: Vec<PathBuf>,
    /// The TAP interface that it is to make, and its own MAC address.
    pub ethernet: Option<(String, [u8; 6])>,
}

pub struct Emulator {
    child: Child,
    /// Both emulators change the terminal's mode for Zephyr's shell.
    terminal_mode: Option<Termios>,
}

impl Emulator {
    /// The process opens both files by our descriptors.
    pub fn start(
        image: &File,
        flash: &File,
        is_cortex_m: bool,
        wiring: &Wiring,
    ) -> miette::Result<Self> {
        let [image, flash] =
            [image, flash].map(|file| format!("/proc/{}/fd/{}", process::id(), file.as_raw_fd()));
        let mut command = if is_cortex_m {
            qemu(&image, &flash, wiring)
        } else {
            native_sim(&image, &flash, wiring)
        };
        // Its console is our log.
        command.stdout(io::stderr());
        // SAFETY: the closure makes one system call, which is safe between fork and exec.
        unsafe { command.pre_exec(|| Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?)) };
        let terminal_mode = termios::tcgetattr(io::stdin().as_fd()).ok();
        let child = command.spawn().map_err(|error| match error.kind() {
            io::ErrorKind::NotFound if is_cortex_m => miette!(
                help = format!("install it; Debian's package is {QEMU}"),
                "a Cortex-M image needs {QEMU}"
            ),
            _ => miette!("cannot start the firmware: {error}"),
        })?;
        Ok(Self {
            child,
            terminal_mode,
        })
    }

    /// native_sim then gives its targets their values on loss. QEMU just ends.
    pub fn ask_to_stop(&mut self) {
        _ = kill(Pid::from_raw(self.child.id() as i32), Signal::SIGTERM);
    }

    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }
}

/// This cuts the board's power.
impl Drop for Emulator {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if let Some(mode) = &self.terminal_mode {
            _ = termios::tcsetattr(io::stdin().as_fd(), SetArg::TCSANOW, mode);
        }
    }
}

fn native_sim(path: &str, flash: &str, wiring: &Wiring) -> Command {
    let mut command = Command::new(path);
    command.arg("-uart_stdinout").arg(format!("-flash={flash}"));
    for (number, terminal) in wiring.terminals.iter().enumerate() {
        command.arg(format!("-can{number}_port={}", terminal.display()));
    }
    match &wiring.ethernet {
        Some((tap, mac)) => {
            command.args([format!("-eth-if={tap}"), format!("-mac-addr={}", text(mac))])
        }
        // The driver makes an interface in any case. This one stays down, and is in nobody's way.
        None => command.arg("-eth-if=fsidle%d"),
    };
    command
}

fn qemu(path: &str, flash: &str, wiring: &Wiring) -> Command {
    let mut command = Command::new(QEMU);
    command.args([
        "-machine",
        "mps2-an386,memory-backend=flash",
        "-kernel",
        path,
    ]);
    command.arg("-object").arg(format!(
        "memory-backend-file,id=flash,size=16M,share=on,mem-path={flash}"
    ));
    command.args(["-display", "none", "-monitor", "none", "-serial", "stdio"]);
    for terminal in &wiring.terminals {
        command.arg("-serial").arg(terminal);
    }
    // Without this option QEMU would give the board a route to the host's networks.
    command.arg("-nic").arg(match &wiring.ethernet {
        Some((tap, mac)) => format!("tap,ifname={tap},script=no,downscript=no,mac={}", text(mac)),
        None => "hubport,hubid=0".to_owned(),
    });
    command
}

fn text(mac: &[u8; 6]) -> String {
    mac.map(|byte| format!("{byte:02x}")).join(":")
}
