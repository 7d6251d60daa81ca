//! Storage and update on simulated flash.

mod canopen;
mod deploying;
mod fixtures;
mod power_cuts;
mod programs;
mod saving;
mod updating;
