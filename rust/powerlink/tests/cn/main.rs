//! The controlled node as an MN sees it, in virtual time. The MN's frames are written byte by byte.

mod frames;
mod losses;
mod mapping;
mod nmt;
mod noise;
mod replay;
mod sdo;
mod services;
mod slow_responder;
