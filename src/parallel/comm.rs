//! The communicator: reductions, sparse exchanges, and agreeing on errors.
//!
//! Every method but the accessors and [`Comm::abort`] is collective.

use super::Traffic;
use super::channel::{Channel, Duplicate};
use super::ordered::Ordered;
use super::session::Session;
use crate::error::Result;
use bytemuck::Pod;
use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;
use serde::{Serialize, de::DeserializeOwned};
use std::collections::BTreeMap;
use std::mem::ManuallyDrop;

/// Messages by the rank that they go to, or came from.
pub type Mail<T> = BTreeMap<usize, Vec<T>>;

/// The ranks that share a mesh. With one rank no method calls MPI.
#[derive(Clone, Copy, Debug)]
pub struct Comm {
    rank: usize,
    size: usize,
    channel: Channel,
}

impl Comm {
    /// Joins the job, for as long as the session lives.
    pub fn start() -> (Session, Self) {
        let (session, started) = Session::begin();
        let channel = Channel::World;
        (session, if started { Self::join(channel) } else { Self { channel, ..Self::alone() } })
    }

    /// The ranks of a caller's communicator. Neither this nor a copy may outlive the `duplicate`.
    pub fn on(duplicate: &Duplicate) -> Self {
        Self::join(duplicate.channel())
    }

    fn join(channel: Channel) -> Self {
        let mpi = channel.communicator();
        Self { rank: mpi.rank() as usize, size: mpi.size() as usize, channel }
    }

    /// This process by itself, without MPI.
    pub const fn alone() -> Self {
        Self { rank: 0, size: 1, channel: Channel::Absent }
    }

    pub fn rank(self) -> usize {
        self.rank
    }

    pub fn size(self) -> usize {
        self.size
    }

    pub fn is_root(self) -> bool {
        self.rank == 0
    }

    /// Whether there is a [`Comm::raw`] handle.
    #[cfg(feature = "hypre")]
    pub fn has_mpi(self) -> bool {
        self.channel != Channel::Absent
    }

    /// The handle that HDF5 and hypre take.
    pub fn raw(self) -> mpi::ffi::MPI_Comm {
        self.channel.raw()
    }

    pub(super) fn mpi(self) -> ManuallyDrop<SimpleCommunicator> {
        self.channel.communicator()
    }

    /// Ends every rank now, for failures that the others cannot be told about.
    pub fn abort(self, exit_code: u8) -> ! {
        if self.size > 1 {
            // MPICH's launcher drops the output that it has not yet passed on.
            std::thread::sleep(std::time::Duration::from_millis(200));
            self.mpi().abort(exit_code.into());
        }
        // An orderly exit would end MPI, and HDF5 then crashes on a file that it failed to close.
        // SAFETY: the call does not return.
        unsafe { libc::_exit(exit_code.into()) }
    }

    fn reduce<T: Equivalence + Copy>(self, values: &mut [T], operation: SystemOperation) {
        if self.size > 1 {
            let own = values.to_vec();
            Traffic::count_reduction();
            self.mpi().all_reduce_into(&own[..], values, operation);
        }
    }

    fn reduce_one<T: Equivalence + Copy>(self, value: T, operation: SystemOperation) -> T {
        let mut values = [value];
        self.reduce(&mut values, operation);
        values[0]
    }

    pub fn sum_each(self, values: &mut [f64]) {
        self.reduce(values, SystemOperation::sum());
    }

    pub fn max_each(self, values: &mut [f64]) {
        self.reduce(values, SystemOperation::max());
    }

    pub fn sum<T: Equivalence + Copy>(self, value: T) -> T {
        self.reduce_one(value, SystemOperation::sum())
    }

    pub fn max<T: Ordered>(self, value: T) -> T {
        T::from_signed(self.reduce_one(value.to_signed(), SystemOperation::max()))
    }

    pub fn min<T: Ordered>(self, value: T) -> T {
        T::from_signed(self.reduce_one(value.to_signed(), SystemOperation::min()))
    }

    pub fn any(self, condition: bool) -> bool {
        self.max(u64::from(condition)) == 1
    }

    /// How many ranks share this one's memory.
    pub fn ranks_on_node(self) -> usize {
        if self.size == 1 { 1 } else { self.mpi().split_shared(0).size() as usize }
    }

    /// The sum of `count` over the ranks below this one.
    pub fn offset(self, count: u64) -> u64 {
        let mut through_here = count;
        if self.size > 1 {
            self.mpi().scan_into(&count, &mut through_here, SystemOperation::sum());
        }
        through_here - count
    }

    /// Every rank's values, joined in rank order.
    pub fn all_gather<T: Pod>(self, values: &[T]) -> Vec<T> {
        if self.size == 1 {
            return values.to_vec();
        }
        let bytes: &[u8] = bytemuck::cast_slice(values);
        let mut counts = vec![0i32; self.size];
        self.mpi().all_gather_into(&message_length(bytes.len()), &mut counts[..]);
        let mut total = 0;
        let mut starts = Vec::with_capacity(self.size);
        for &count in &counts {
            starts.push(message_length(total));
            total += count as usize;
        }
        let mut joined = vec![T::zeroed(); total / size_of::<T>()];
        let target: &mut [u8] = bytemuck::cast_slice_mut(&mut joined);
        self.mpi().all_gather_varcount_into(bytes, &mut PartitionMut::new(target, counts, starts));
        joined
    }

    /// The value that rank `from` passes, on every rank.
    pub fn broadcast<T: Serialize + DeserializeOwned>(self, from: usize, value: Option<T>) -> T {
        let value = (self.rank == from).then(|| value.expect("the sender has a value"));
        if self.size == 1 {
            return value.expect("the only rank is the sender");
        }
        let mut bytes = value.as_ref().map(encode).unwrap_or_default();
        let mut length = bytes.len();
        let group = self.mpi();
        let sender = group.process_at_rank(from as i32);
        sender.broadcast_into(&mut length);
        bytes.resize(length, 0);
        bytes.chunks_mut(PIECE_BYTES).for_each(|piece| sender.broadcast_into(piece));
        value.unwrap_or_else(|| decode(&bytes))
    }

    /// Fails on every rank, with the lowest failed rank's error, if `result` failed on any.
    pub fn agree<T>(self, result: Result<T>) -> Result<T> {
        let first = self.min(if result.is_err() { self.rank } else { self.size });
        if first == self.size { result } else { Err(self.broadcast(first, result.err())) }
    }

    /// Runs `work` on rank 0, which alone gets its value. All ranks get its error.
    pub fn on_root<T>(self, work: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        self.agree(self.is_root().then(work).transpose())
    }

    /// Delivers mail when the receivers do not know who writes to them.
    ///
    /// This is the nonblocking consensus of Hoefler, Siebert and Lumsdaine: its cost grows with
    /// the number of messages, not with the number of ranks.
    pub fn exchange<T: Pod>(self, mut outgoing: Mail<T>) -> Mail<T> {
        outgoing.retain(|_, message| !message.is_empty());
        let mut incoming: Mail<T> = outgoing.remove_entry(&self.rank).into_iter().collect();
        if self.size == 1 {
            return incoming;
        }
        // A fast rank may begin the next round while a slow one still listens for this one.
        let tag = 1 + i32::from(self.channel.next_parity());
        let group = self.mpi();
        mpi::request::scope(|scope| {
            let mut sends = Vec::new();
            for (&rank, message) in &outgoing {
                let bytes: &[u8] = bytemuck::cast_slice(message);
                let receiver = group.process_at_rank(rank as i32);
                for piece in bytes.chunks(PIECE_BYTES / size_of::<T>() * size_of::<T>()) {
                    sends.push(receiver.immediate_synchronous_send_with_tag(scope, piece, tag));
                }
            }
            let mut barrier = None;
            loop {
                if let Some((piece, status)) =
                    group.any_process().immediate_matched_probe_with_tag(tag)
                {
                    let length = status.count(u8::equivalent_datatype()) as usize;
                    let message = incoming.entry(status.source_rank() as usize).or_default();
                    let start = message.len();
                    message.resize(start + length / size_of::<T>(), T::zeroed());
                    let target: &mut [u8] = bytemuck::cast_slice_mut(&mut message[start..]);
                    piece.matched_receive_into(target);
                } else if let Some(send) = sends.pop() {
                    sends.extend(send.test().err());
                } else {
                    match barrier.take().unwrap_or_else(|| group.immediate_barrier()).test() {
                        Ok(_) => break,
                        Err(waiting) => barrier = Some(waiting),
                    }
                }
            }
        });
        incoming
    }

    /// [`Comm::exchange`] for values that are not plain numbers.
    pub fn exchange_objects<T>(self, mut outgoing: Mail<T>) -> Mail<T>
    where
        T: Serialize + DeserializeOwned,
    {
        let own = outgoing.remove_entry(&self.rank);
        let encoded = outgoing.into_iter().map(|(rank, items)| (rank, encode(&items))).collect();
        let received = self.exchange(encoded).into_iter();
        received.map(|(rank, bytes)| (rank, decode(&bytes))).chain(own).collect()
    }

    /// Rank 0 makes each rank's part in turn and sends it, so it holds one part at a time.
    pub fn scatter<T>(self, mut part_for: impl FnMut(usize) -> T) -> T
    where
        T: Serialize + DeserializeOwned,
    {
        if !self.is_root() {
            return decode(&receive(self, 0));
        }
        for rank in 1..self.size {
            send(self, rank, &encode(&part_for(rank)));
        }
        part_for(0)
    }

    /// Hands every rank's pieces to `take` on rank 0, in rank order, one piece at a time.
    pub fn stream_to_root(
        self,
        pieces: impl Iterator<Item = Vec<u8>>,
        mut take: impl FnMut(&[u8]),
    ) {
        if !self.is_root() {
            // An empty piece marks the end.
            for piece in pieces.filter(|piece| !piece.is_empty()).chain([Vec::new()]) {
                send(self, 0, &piece);
            }
            return;
        }
        pieces.for_each(|piece| take(&piece));
        for rank in 1..self.size {
            std::iter::repeat_with(|| receive(self, rank))
                .take_while(|piece| !piece.is_empty())
                .for_each(|piece| take(&piece));
        }
    }
}

const IN_TURN_TAG: i32 = 3;

/// MPI counts in 32 bits, so longer messages go in pieces.
const PIECE_BYTES: usize = 1 << 30;

/// Returns once the receiver has asked for the message, so that none pile up there.
fn send(comm: Comm, to: usize, bytes: &[u8]) {
    let group = comm.mpi();
    let receiver = group.process_at_rank(to as i32);
    receiver.synchronous_send_with_tag(&bytes.len(), IN_TURN_TAG);
    bytes.chunks(PIECE_BYTES).for_each(|piece| receiver.send_with_tag(piece, IN_TURN_TAG));
}

fn receive(comm: Comm, from: usize) -> Vec<u8> {
    let group = comm.mpi();
    let sender = group.process_at_rank(from as i32);
    let mut bytes = vec![0u8; sender.receive_with_tag(IN_TURN_TAG).0];
    for piece in bytes.chunks_mut(PIECE_BYTES) {
        sender.receive_into_with_tag(piece, IN_TURN_TAG);
    }
    bytes
}

fn message_length(bytes: usize) -> i32 {
    i32::try_from(bytes).expect("a gathered message is below MPI's limit of 2 GiB")
}

fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    postcard::to_stdvec(value).expect("messages are plain data")
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    postcard::from_bytes(bytes).expect("all ranks run the same program")
}

#[cfg(test)]
mod tests;
