//! The keys for routed access, error forwarding and following another network.

use fieldspan_gateway::routing::objects::{FILTERS, Filter};

use super::syntax::{Item, Table};
use super::{Plant, Port, Remote};
use crate::diagnostic::Result;

/// A gateway's values of these count for each port that has none of its own.
pub(super) const ROUTING_KEYS: [&str; 3] = ["remote", "remote_timeout", "errors"];

/// One port's part in routing.
#[derive(Clone, Debug, Default)]
pub struct Routing {
    /// What the clients on this port's network may do.
    pub remote: Remote,
    /// Milliseconds that a node on this network has for each answer.
    pub timeout_ms: Option<u16>,
    /// Whether this network is told of the others' errors.
    pub errors: Option<Forwarding>,
    /// A position in [`Plant::networks`].
    pub follows: Option<usize>,
}

#[derive(Clone, Debug, Default)]
pub struct Forwarding {
    pub interval_ms: Option<u16>,
    pub filters: Vec<Filter>,
}

impl Plant {
    /// `otherwise` has the values of absent keys.
    pub(super) fn read_routing(&self, table: &Table, otherwise: &Routing) -> Result<Routing> {
        let rights = [
            ("none", Remote::None),
            ("read", Remote::Read),
            ("write", Remote::Write),
        ];
        let remote = table.optional("remote", |it| it.choice(&rights))?;
        let timeout = table.optional("remote_timeout", |it| it.millis(10..=u16::MAX))?;
        let errors = table.optional("errors", |it| self.read_forwarding(it))?;
        Ok(Routing {
            remote: remote.unwrap_or(otherwise.remote),
            timeout_ms: timeout.or(otherwise.timeout_ms),
            errors: errors.unwrap_or_else(|| otherwise.errors.clone()),
            follows: table.optional("follow", |it| self.find_network(it.text()?, &it.span))?,
        })
    }

    fn read_forwarding(&self, item: &Item) -> Result<Option<Forwarding>> {
        if !item.is_table() {
            let is_on = item.boolean();
            let is_on = is_on.map_err(|it| it.help("or a table with `interval` and `filters`"))?;
            return Ok(is_on.then(Forwarding::default));
        }
        let table = item.table()?.only(&["interval", "filters"])?;
        let filters = table.get("filters").map_or_else(Vec::new, Item::list);
        if let Some(extra) = filters.get(usize::from(FILTERS)) {
            return Err(extra.problem(format!("a port has at most {FILTERS} filters")));
        }
        Ok(Some(Forwarding {
            interval_ms: table.optional("interval", |it| it.millis(1..=u16::MAX))?,
            filters: filters
                .iter()
                .map(|it| self.read_filter(it))
                .collect::<Result<_>>()?,
        }))
    }

    fn read_filter(&self, item: &Item) -> Result<Filter> {
        let table = item
            .table()?
            .only(&["action", "network", "node", "codes"])?;
        let action = table.require("action", "\"block\"")?;
        let network = table.optional("network", |it| self.find_network(it.text()?, &it.span))?;
        let codes = table.optional("codes", |item| {
            let codes = item.list().into_iter().map(|it| it.integer(0..=u16::MAX));
            match codes.collect::<Result<Vec<_>>>()?[..] {
                [code] => Ok((code, code)),
                [first, last] if first <= last => Ok((first, last)),
                _ => Err(item.problem("`codes` must be one code, or the lowest and the highest")),
            }
        })?;
        let (first_code, last_code) = codes.unwrap_or((0, u16::MAX));
        Ok(Filter {
            passes: action.choice(&[("pass", true), ("block", false)])?,
            network: network.map_or(0, |it| self.networks[it].id),
            node: table
                .optional("node", |it| it.integer(1..=240))?
                .unwrap_or(0),
            first_code,
            last_code,
        })
    }

    /// `item` is the table of `port`, which is one of a gateway's `ports`.
    pub(super) fn check_following(&self, item: &Item, port: &Port, ports: &[Port]) -> Result<()> {
        let (Some(leader), table) = (port.routing.follows, item.table()?) else {
            return Ok(());
        };
        let (item, name) = (
            table.get("follow").unwrap_or(item),
            &self.networks[leader].name,
        );
        let other = ports
            .iter()
            .find(|it| it.network == leader && leader != port.network);
        match other {
            _ if !port.manager => Err(item
                .problem("only a network's manager can make it follow another")
                .help("add `manager = true`")),
            None => Err(item.problem(format!("the gateway has no other port on `{name}`"))),
            Some(other) if other.routing.remote != Remote::Write => Err(item
                .problem(format!(
                    "`follow` forwards NMT commands from `{name}`, which may not write"
                ))
                .help("give that port or the gateway `remote = \"write\"`")),
            Some(other) if other.routing.follows == Some(port.network) => {
                Err(item.problem("two networks that follow each other never start"))
            }
            Some(_) => Ok(()),
        }
    }
}
