//! `fieldspan demo`: the drive cell example, told as a story. It claims only what it has seen.

use std::fmt::Display;
use std::io::{self, IsTerminal};
use std::time::Duration;

use fieldspan_canopen::Event::{NodeConfigured, NodeLost, NodeStarted};
use fieldspan_gateway::Event::{Canopen, Powerlink};
use fieldspan_plant::{Plant, link};
use fieldspan_powerlink::Event::{OutputsStale, OutputsValid};
use fieldspan_sim::{Happening, LogEntry, MnEvent, Motor, Simulation};
use miette::{IntoDiagnostic, Result, ensure};

const PLANT: &str = include_str!("../../../../examples/drive-cell/plant.toml");
const DRIVE: &str = include_str!("../../../../examples/drive-cell/drive.eds");
const IO: &str = include_str!("../../../../examples/drive-cell/io.eds");

/// How often the motor and the I/O module's wiring are stepped.
const STEP: Duration = Duration::from_millis(10);
const PATIENCE: Duration = Duration::from_secs(3);
const LINE_PAUSE: Duration = Duration::from_millis(150);
const RPM_PER_SECOND: u32 = 3000;

const COLUMNS: &str =
    "             PLC sends      ->  drive gets       drive sends    ->  PLC gets        PLC <-> io
             control    rpm     control    rpm   state      rpm     state      rpm   out    in";

/// Controlwords.
const SHUTDOWN: i128 = 6;
const ENABLE: i128 = 15;

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> Result<()> {
    let file = |name: &str| match name {
        "drive.eds" => Ok(DRIVE.into()),
        "io.eds" => Ok(IO.into()),
        _ => Err(io::ErrorKind::NotFound.into()),
    };
    let build = link(&Plant::parse("plant.toml", PLANT, file)?)?;
    let mut demo = Demo {
        sim: Simulation::new(build).into_diagnostic()?,
        motor: Motor::new("drive", RPM_PER_SECOND),
        told: 0,
        is_paced: io::stdout().is_terminal(),
    };
    demo.introduce();
    demo.boot()?;
    demo.work()?;
    demo.pull_cable()?;
    demo.stop_plc()?;
    demo.say(
        "
Try next, in the Fieldspan folder (`cargo run -p fieldspan --` runs `fieldspan`):
  fieldspan sim examples/drive-cell/plant.toml --pcap cell.pcapng   check each link; for Wireshark
  fieldspan sim examples/drive-cell/plant.toml --unplug io@2s       pull another cable
  fieldspan build examples/drive-cell/plant.toml -o out             files for the board and the PLC",
    );
    Ok(())
}

struct Demo {
    sim: Simulation,
    motor: Motor,
    /// How much of the simulation's log has been told.
    told: usize,
    is_paced: bool,
}

impl Demo {
    fn introduce(&self) {
        let plant = &self.sim.build().plant;
        let cycle = plant.networks[0].cycle.unwrap_or_default().as_micros() / 1000;
        let rate = plant.networks[1].bitrate / 1000;
        self.say(format!(
            "Fieldspan lets a PLC on one kind of network run devices on another. This machine is simulated,
but its gateway runs the firmware's own code, set up from examples/drive-cell/plant.toml.

  +-----+  Ethernet POWERLINK  +-----------+   CANopen    +--- drive  (turns a motor)
  | PLC |======================| Fieldspan |--------------+
  +-----+  {cycle:>5} ms cycle      +-----------+ {rate:>4} kbit/s  +--- io     (outputs wired to inputs)"
        ));
    }

    fn boot(&mut self) -> Result<()> {
        self.say("\n1. Power on. The gateway sets up the CANopen devices, and the PLC starts the gateway.");
        self.until(
            "the PLC sees both devices",
            &[("plc.drive_online", 1), ("plc.io_online", 1)],
        )?;
        self.until_told("the PLC's commands count", |it| {
            *it == Happening::Stack(Powerlink(OutputsValid))
        })?;
        self.tell_log();
        Ok(())
    }

    fn work(&mut self) -> Result<()> {
        self.say("\n2. The PLC runs the motor (control 6 is \"shut down\", 15 is \"run\") and sets some outputs.");
        self.say(COLUMNS);
        self.command(SHUTDOWN, 0, 0)?;
        self.until_ready()?;
        self.row()?;
        for (rpm, outputs) in [(1500, 1), (600, 7)] {
            self.command(ENABLE, rpm, outputs)?;
            self.row()?;
            self.wait(15)?;
            self.row()?;
            self.until(
                "the values come back",
                &[("plc.actual_velocity", rpm), ("plc.inputs", outputs)],
            )?;
            self.row()?;
        }
        Ok(())
    }

    fn pull_cable(&mut self) -> Result<()> {
        self.say(
            "\n3. The drive's cable is pulled. The PLC must not go on believing its last values.",
        );
        let rpm = self.read("plc.target_velocity")?;
        self.sim.unplug("drive").into_diagnostic()?;
        let lost = [
            ("plc.drive_online", 0),
            ("plc.status", 0),
            ("plc.actual_velocity", 0),
            ("plc.io_online", 1),
        ];
        self.until("the PLC learns of the loss", &lost)?;
        self.tell("the PLC sees the drive as offline and its values as zero; io is still online");
        self.say(COLUMNS);
        self.row()?;
        self.command(SHUTDOWN, 0, self.read("plc.outputs")?)?;
        self.until("the motor stops", &[("drive.606C:00", 0)])?;
        self.tell("the drive has missed the gateway's heartbeat too, and has stopped its motor");
        self.sim.replug("drive").into_diagnostic()?;
        self.until(
            "the drive returns",
            &[("plc.drive_online", 1), ("drive.6040:00", SHUTDOWN)],
        )?;
        self.until_ready()?;
        self.tell("the PLC sees the drive again, and tells it to run");
        self.command(ENABLE, rpm, self.read("plc.outputs")?)?;
        self.until("the motor runs again", &[("plc.actual_velocity", rpm)])?;
        self.row()
    }

    fn stop_plc(&mut self) -> Result<()> {
        self.say("\n4. The PLC's program stops. Its last command was \"run\", which must not stay in force.");
        self.sim.set_running("plc", false).into_diagnostic()?;
        let safe = [
            ("drive.6040:00", SHUTDOWN),
            ("drive.60FF:00", 0),
            ("io.6200:01", 0),
        ];
        self.until("the safe values arrive", &safe)?;
        self.tell("the devices have the plant file's safe values: shut down, 0 rpm, outputs off");
        self.say(COLUMNS);
        self.row()?;
        self.until(
            "the motor stops",
            &[("plc.actual_velocity", 0), ("plc.inputs", 0)],
        )?;
        self.row()?;
        self.tell("the motor stands still");
        Ok(())
    }

    fn read(&self, name: &str) -> Result<i128> {
        self.sim.read(name).into_diagnostic()
    }

    fn command(&mut self, control: i128, rpm: i128, outputs: i128) -> Result<()> {
        for (name, value) in [
            ("plc.control", control),
            ("plc.target_velocity", rpm),
            ("plc.outputs", outputs),
        ] {
            self.sim.force(name, value).into_diagnostic()?;
        }
        Ok(())
    }

    fn wait(&mut self, steps: u32) -> Result<()> {
        for _ in 0..steps {
            self.motor.step(&mut self.sim, STEP).into_diagnostic()?;
            self.sim
                .force("io.6000:01", self.read("io.6200:01")?)
                .into_diagnostic()?;
            self.sim.run_for(STEP);
        }
        Ok(())
    }

    fn wait_for(&mut self, claim: &str, holds: impl Fn(&Simulation) -> bool) -> Result<()> {
        let end = self.sim.now() + PATIENCE;
        while !holds(&self.sim) {
            ensure!(
                self.sim.now() < end,
                "the demo has failed: it waited in vain until {claim}"
            );
            self.wait(1)?;
        }
        Ok(())
    }

    fn until(&mut self, claim: &str, values: &[(&str, i128)]) -> Result<()> {
        self.wait_for(claim, |sim| {
            values
                .iter()
                .all(|&(name, value)| sim.read(name) == Ok(value))
        })
    }

    fn until_ready(&mut self) -> Result<()> {
        self.until("the drive is ready", &[("plc.status", Motor::READY)])
    }

    fn until_told(&mut self, claim: &str, is_it: impl Fn(&Happening) -> bool) -> Result<()> {
        self.wait_for(claim, |sim| sim.log().iter().any(|it| is_it(&it.what)))
    }

    fn row(&self) -> Result<()> {
        let pair = |control: &str, rpm: &str| -> Result<String> {
            Ok(format!("{:>7} {:>6}", self.read(control)?, self.read(rpm)?))
        };
        let state = |status: &str, rpm: &str| -> Result<String> {
            Ok(format!(
                "{:<7} {:>6}",
                Motor::describe(self.read(status)?),
                self.read(rpm)?
            ))
        };
        self.at(
            self.sim.now(),
            format!(
                "{}     {}   {}     {}  {:04b}  {:04b}",
                pair("plc.control", "plc.target_velocity")?,
                pair("drive.6040:00", "drive.60FF:00")?,
                state("drive.6041:00", "drive.606C:00")?,
                state("plc.status", "plc.actual_velocity")?,
                self.read("plc.outputs")?,
                self.read("plc.inputs")?,
            ),
        );
        Ok(())
    }

    /// Tells what has just been seen, after the events that led to it.
    fn tell(&mut self, text: &str) {
        self.tell_log();
        self.at(self.sim.now(), text);
    }

    fn tell_log(&mut self) {
        for entry in &self.sim.log()[self.told..] {
            if let Some(text) = self.plain_words(entry) {
                self.at(entry.time, text);
            }
        }
        self.told = self.sim.log().len();
    }

    fn plain_words(&self, LogEntry { member, what, .. }: &LogEntry) -> Option<String> {
        let member = &self.sim.members()[*member];
        let name = |node: u8| {
            let mut others = self.sim.members().iter();
            Some(
                &others
                    .find(|it| (it.network, it.node) == (member.network, node))?
                    .name,
            )
        };
        Some(match *what {
            Happening::Stack(Canopen(NodeConfigured { node, entries })) => {
                format!(
                    "the gateway has checked that {} is the right device, and written {entries} settings",
                    name(node)?
                )
            }
            Happening::Stack(Canopen(NodeStarted { node })) => {
                format!("the gateway starts {}", name(node)?)
            }
            Happening::Stack(Canopen(NodeLost { node })) if member.manages => {
                format!("the gateway misses the heartbeat of {}", name(node)?)
            }
            Happening::Stack(Powerlink(OutputsValid)) => {
                "the PLC has started the gateway: data flows both ways".into()
            }
            Happening::Stack(Powerlink(OutputsStale(_))) => {
                "the gateway sees that the PLC's data is no longer valid".into()
            }
            Happening::Mn(MnEvent::Found { .. }) => "the PLC finds the gateway".into(),
            Happening::Mn(MnEvent::Running(false)) => "the PLC stops".into(),
            Happening::Plugged(false) => "the cable is pulled".into(),
            Happening::Plugged(true) => "the cable is plugged in again".into(),
            _ => return None,
        })
    }

    fn at(&self, time: Duration, text: impl Display) {
        self.say(format!("   {:.3} s   {text}", time.as_secs_f64()));
    }

    fn say(&self, text: impl Display) {
        for line in text.to_string().lines() {
            println!("{line}");
            if self.is_paced {
                std::thread::sleep(LINE_PAUSE * if line.is_empty() { 5 } else { 1 });
            }
        }
    }
}
