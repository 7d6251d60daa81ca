//! Storage and update on simulated flash.

mod canopen;
mod deploying;
mod fixtures;
mod flash;
mod power_cuts;
mod programs;
mod rig;
mod saving;
mod updating;
