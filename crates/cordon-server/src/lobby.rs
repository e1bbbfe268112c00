//! The clients that have not logged in yet.
//!
//! Anyone can connect, so a full lobby never turns a newcomer away. It makes room at the cost of
//! the address that holds the most seats, and there of whoever has kept silent the longest.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

#[derive(Clone, Default)]
pub(crate) struct Lobby(Arc<Mutex<Guests>>);

#[derive(Default)]
struct Guests {
    /// In the order of their arrival.
    by_number: BTreeMap<u64, Guest>,
    arrivals: u64,
}

struct Guest {
    origin: IpAddr,
    has_given_password: bool,
    eviction: CancellationToken,
}

/// One client's place, until it is dropped.
pub(crate) struct Seat {
    lobby: Lobby,
    number: u64,
    /// The address, or for IPv6 the network, since one host can have all of that.
    pub(crate) origin: IpAddr,
    pub(crate) eviction: CancellationToken,
}

impl Lobby {
    pub(crate) fn enter(&self, address: IpAddr, capacity: usize) -> Seat {
        let origin = match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        };
        let (mut guests, eviction) = (self.0.lock(), CancellationToken::new());
        if guests.by_number.len() >= capacity {
            guests.evict_one();
        }
        guests.arrivals += 1;
        let number = guests.arrivals;
        guests
            .by_number
            .insert(number, Guest { origin, has_given_password: false, eviction: eviction.clone() });
        Seat { lobby: self.clone(), number, origin, eviction }
    }
}

impl Guests {
    fn evict_one(&mut self) {
        let mut seats = HashMap::<_, usize>::new();
        self.by_number.values().for_each(|guest| *seats.entry(guest.origin).or_default() += 1);
        let guests = self.by_number.iter();
        let chosen =
            guests.min_by_key(|(_, guest)| (Reverse(seats.get(&guest.origin)), guest.has_given_password));
        if let Some(guest) =
            chosen.map(|(number, _)| *number).and_then(|number| self.by_number.remove(&number))
        {
            guest.eviction.cancel();
        }
    }
}

impl Seat {
    pub(crate) fn note_password(&self) {
        self.lobby.0.lock().by_number.entry(self.number).and_modify(|guest| guest.has_given_password = true);
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.lobby.0.lock().by_number.remove(&self.number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn room_is_made_at_the_cost_of_the_most_crowded_network_and_its_longest_silent_guest() {
        let lobby = Lobby::default();
        let enter = |address: &str| lobby.enter(address.parse().unwrap(), 4);
        let seats = ["192.0.2.1", "2001:db8::1", "2001:db8::2", "2001:db8::3"].map(enter);
        seats[1].note_password();
        let _newcomer = enter("192.0.2.2");
        assert_eq!(seats.each_ref().map(|seat| seat.eviction.is_cancelled()), [false, false, true, false]);
    }
}
