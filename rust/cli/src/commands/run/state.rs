//! The gateway's flash on Linux: a file for each area, written by a thread of its own.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread;

use fieldspan_gateway::storage::{Area, FlashRequest, Geometry};
use miette::{IntoDiagnostic, WrapErr, miette};
use nix::fcntl::{Flock, FlockArg};
use nix::sys::memfd::{MFdFlags, memfd_create};

use crate::connection::Watch;

const SECTOR: u32 = 4096;
const MIB: u32 = 1 << 20;

const fn file_and_size(area: Area) -> (&'static str, u32) {
    match area {
        Area::BankA => ("bank-a.bin", MIB),
        Area::BankB => ("bank-b.bin", MIB),
        Area::Update => ("update.bin", 4 * MIB),
        Area::Programs => ("programs.bin", 64 * MIB),
        Area::Running => ("running.bin", 4 * MIB),
    }
}

/// Erased bytes are zero, so that a file may end anywhere.
pub fn geometry(area: Area) -> Geometry {
    Geometry {
        size: file_and_size(area).1,
        sector: SECTOR,
        block: 1,
        erased: 0,
    }
}

/// In the order of [`Area::ALL`].
struct Files(Vec<File>);

impl Files {
    fn of(&self, area: Area) -> &File {
        &self.0[area as usize]
    }

    fn read(&self, area: Area, mut offset: u64, mut into: &mut [u8]) -> io::Result<()> {
        while let count @ 1.. = self.of(area).read_at(into, offset)? {
            (into, offset) = (&mut into[count..], offset + count as u64);
        }
        into.fill(0);
        Ok(())
    }

    fn erase(&self, area: Area, offset: u64, len: u64) -> io::Result<()> {
        let file = self.of(area);
        let held = file.metadata()?.len().saturating_sub(offset).min(len);
        file.write_all_at(&vec![0; held as usize], offset)?;
        // A header must be gone before what it describes is overwritten.
        if offset == 0 {
            file.sync_data()
        } else {
            Ok(())
        }
    }

    fn write(&self, area: Area, offset: u64, data: &[u8], commits: bool) -> io::Result<()> {
        let file = self.of(area);
        let sync = || if commits { file.sync_data() } else { Ok(()) };
        sync()?;
        file.write_all_at(data, offset)?;
        sync()
    }
}

type Task = Box<dyn FnOnce(&Files) -> io::Result<Vec<u8>> + Send>;

pub struct State {
    files: Arc<Files>,
    tasks: mpsc::Sender<Task>,
    outcomes: mpsc::Receiver<io::Result<Vec<u8>>>,
    /// Readable when a request has ended: one byte for each.
    bell: UnixStream,
    /// `None` where the files are only in memory.
    lock: Option<Flock<File>>,
}

impl State {
    /// Without a folder, what is stored lasts as long as the process.
    pub fn open(folder: Option<&Path>) -> miette::Result<Self> {
        let Some(folder) = folder else {
            let in_memory =
                |area| Ok(memfd_create(file_and_size(area).0, MFdFlags::MFD_CLOEXEC)?.into());
            let files: io::Result<_> = Area::ALL.into_iter().map(in_memory).collect();
            return files
                .and_then(|files| Self::over(files, None))
                .into_diagnostic();
        };
        let context = || format!("cannot keep the state in {}", folder.display());
        let directory = fs::create_dir_all(folder).and_then(|()| File::open(folder));
        let directory = directory.into_diagnostic().wrap_err_with(context)?;
        let lock = Flock::lock(directory, FlockArg::LockExclusiveNonblock)
            .map_err(|_| miette!("another gateway is using it"))
            .wrap_err_with(context)?;
        let mut options = File::options();
        options.read(true).write(true).create(true).truncate(false);
        let open = |area| options.open(folder.join(file_and_size(area).0));
        let files: io::Result<_> = Area::ALL.into_iter().map(open).collect();
        let state =
            files.and_then(|files| lock.sync_all().and_then(|()| Self::over(files, Some(lock))));
        state.into_diagnostic().wrap_err_with(context)
    }

    fn over(files: Vec<File>, lock: Option<Flock<File>>) -> io::Result<Self> {
        let files = Arc::new(Files(files));
        let ((tasks, inbox), (outbox, outcomes)) = (mpsc::channel::<Task>(), mpsc::channel());
        let (bell, mut ringer) = UnixStream::pair()?;
        bell.set_nonblocking(true)?;
        let shared = Arc::clone(&files);
        thread::Builder::new().name("flash".into()).spawn(move || {
            for task in inbox {
                if outbox.send(task(&shared)).is_err() || ringer.write_all(&[0]).is_err() {
                    return;
                }
            }
        })?;
        Ok(Self {
            files,
            tasks,
            outcomes,
            bell,
            lock,
        })
    }

    pub fn is_durable(&self) -> bool {
        self.lock.is_some()
    }

    /// For start-up, when no request is under way.
    pub fn read(&self, area: Area, offset: u32, into: &mut [u8]) -> io::Result<()> {
        self.files.read(area, offset.into(), into)
    }

    /// Does what a boot loader would, so that 1F56h names the new image.
    pub fn swap_firmware(&self) -> io::Result<()> {
        let mut image = vec![0; self.files.of(Area::Update).metadata()?.len() as usize];
        self.read(Area::Update, 0, &mut image)?;
        self.files.write(Area::Running, 0, &image, true)
    }

    pub fn request(&self, request: FlashRequest<'_>) {
        let task: Task = match request {
            FlashRequest::Erase { area, offset, len } => Box::new(move |files| {
                files
                    .erase(area, offset.into(), len.into())
                    .map(|()| vec![])
            }),
            FlashRequest::Write {
                area,
                offset,
                data,
                commits,
            } => {
                let data = data.to_vec();
                Box::new(move |files| {
                    files
                        .write(area, offset.into(), &data, commits)
                        .map(|()| vec![])
                })
            }
            FlashRequest::Read { area, offset, len } => Box::new(move |files| {
                let mut bytes = vec![0; len];
                files.read(area, offset.into(), &mut bytes).map(|()| bytes)
            }),
        };
        // The thread ends only when this sender is dropped.
        _ = self.tasks.send(task);
    }

    pub fn watch(&self) -> Watch<'_> {
        Watch::fd(&self.bell, false)
    }

    /// The outcome of the request, if it has ended.
    pub fn poll(&mut self) -> Option<io::Result<Vec<u8>>> {
        self.bell.read_exact(&mut [0]).ok()?;
        self.outcomes.try_recv().ok()
    }
}
