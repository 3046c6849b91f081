// The completion ring writes each record once and in order, and never over one that is unread, for
// every size and address.
//
// Each record holds its own number, modulo 2^16, in both of its beats.

`include "pf_proof.svh"

module pf_completion_ring_proof
  import pf_pkg::*;
(
    input logic clk_i,
    input logic halt_i,
    input logic [15:0] rung_i,  // The doorbell's next value.
    input logic push_i,
    input logic last_i,
    input logic grant_i,
    input logic take_i,
    input logic done_i,
    input logic error_i
);

  `PF_RESET

  // These two start out as anything, and stay.
  ring_t ring_q;
  logic [15:0] watched_q;
  always_ff @(posedge clk_i) {ring_q, watched_q} <= {ring_q, watched_q};

  logic [15:0] head_q, pushed_q, tail, size, unread, sent;
  logic [16:0] sent_beats_q, beat_mask;
  logic [60:0] offset_q;  // Of the bus's next beat, in words from the ring's start.
  logic [ 6:0] beats_q;
  logic [63:0] data;
  logic open_q, finished_q, overrun, error, ready, request, valid, push, beat, done;
  burst_t  burst;
  record_t record;

  assign size = 16'd1 << ring_q.order;
  assign beat_mask = {size, 1'b0} - 17'd1;
  assign unread = tail - head_q;
  assign sent = sent_beats_q[16:1];
  assign push = push_i && ready;
  assign beat = valid && take_i && beats_q != 0;
  assign done = done_i && open_q && beats_q == 0;
  assign record = '{
          first: block_t'(pushed_q),
          count: 32'(pushed_q),
          kind: last_i ? KindDone : KindFound,
          default: '0
      };

  pf_completion_ring u_ring (
      .clk_i,
      .rst_ni,
      .halt_i,
      .ring_i(ring_q),
      .head_i(head_q),
      .tail_o(tail),
      .overrun_o(overrun),
      .error_o(error),
      .ready_o(ready),
      .push_i(push),
      .record_i(record),
      .request_o(request),
      .burst_o(burst),
      .grant_i(grant_i && request),
      .data_valid_o(valid),
      .data_ready_i(take_i && beats_q != 0),
      .data_o(data),
      .done_i(done),
      .done_error_i(error_i)
  );

  always_ff @(posedge clk_i) begin
    // The host rings only forward, and only for records that the core has announced.
    if (16'(rung_i - head_q) <= unread) head_q <= rung_i;
    if (push) {pushed_q, finished_q} <= {pushed_q + 16'd1, last_i};
    if (beat) {offset_q, beats_q} <= {offset_q + 61'd1, beats_q - 7'd1};
    if (beat) sent_beats_q <= sent_beats_q + 17'd1;
    if (done) open_q <= 1'b0;
    if (grant_i && request) begin
      offset_q <= burst.address - {ring_q.base, 6'b0};
      beats_q  <= 7'(burst.last_beat) + 7'd1;
      open_q   <= 1'b1;
    end
    if (!rst_ni) {head_q, pushed_q, finished_q, beats_q, sent_beats_q, open_q} <= '0;
  end

  logic [15:0] fetched, number;
  logic [5:0] level;
  logic stuck;
  assign fetched = sent + 16'(valid);
  assign level = u_ring.level;
  assign number = sent_beats_q[0] ? data[15:0] : data[47:32];
  assign stuck = finished_q && pushed_q != tail && unread < size && !u_ring.busy_q && !u_ring.start;

  `PF_PROVE(WritesEachRecordInTurn, !(beat && sent == watched_q) || number == watched_q)
  `PF_PROVE(WritesToItsSlot, beats_q == 0 || offset_q == 61'(sent_beats_q & beat_mask))
  `PF_PROVE(NeverOverwritesTheUnread, !beat || 16'(sent - head_q) < size)
  `PF_PROVE(AnnouncesWhatIsWritten, open_q || error || sent_beats_q == {tail, 1'b0})
  `PF_PROVE(LosesNothing, 16'(pushed_q - fetched) == 16'(level))
  `PF_PROVE(SendsAFinishedAnswer, !stuck || halt_i)
  `PF_PROVE(NeverPassesTheDoorbell, unread <= size && !overrun)
  `PF_PROVE(BurstStaysIn512Bytes, !request || 7'(burst.address[8:3]) + 7'(burst.last_beat) < 64)

  // ---- What makes the above inductive ----

  logic [15:0] records, claimed, slot;
  logic queued, granted, requested, fitting, sending;
  record_t kept, shown;
  assign records = 16'(u_ring.records_q);
  assign granted = open_q || error;
  assign claimed = tail + (granted ? records : '0);
  assign slot = tail & (size - 16'd1);
  assign queued = 16'(watched_q - fetched) < 16'(level);
  assign kept = u_ring.u_records.u_words.words[watched_q[4:0]];
  assign shown = u_ring.record;
  assign requested = burst.address == {ring_q.base, 6'b0} + 61'({slot, 1'b0})
      && records <= 16'(u_ring.held_q);
  assign fitting = records inside {[1 : 16]} && slot + records <= size && unread + records <= size;
  assign sending = 17'(sent_beats_q + 17'(beats_q)) == {claimed, 1'b0}
      && 17'(beats_q) <= {records, 1'b0} && 16'(claimed - sent) <= 16'(level) + 16'(valid);

  function automatic logic is_watched(record_t it);
    return it.first[15:0] == watched_q && it.count[15:0] == watched_q;
  endfunction

  `PF_PROVE(QueueTail, u_ring.u_records.tail_q == pushed_q[4:0])
  `PF_PROVE(QueueHead, u_ring.u_records.head_q == fetched[4:0] && level <= 32)
  `PF_PROVE(QueueHolds, !queued || is_watched(kept))
  `PF_PROVE(QueueShows, !(valid && sent == watched_q) || is_watched(shown))
  `PF_PROVE(Half, u_ring.second_half_q == sent_beats_q[0] && (valid || !sent_beats_q[0]))
  `PF_PROVE(Held, 16'(u_ring.held_q) == 16'(pushed_q - claimed))
  `PF_PROVE(Due, finished_q ? u_ring.due_q == u_ring.held_q : u_ring.due_q <= u_ring.held_q)
  `PF_PROVE(Steps, 2'(request) + 2'(open_q) + 2'(error) == 2'(u_ring.busy_q))
  `PF_PROVE(Beats, open_q || beats_q == 0)
  `PF_PROVE(Requested, !request || requested)
  `PF_PROVE(Fitting, !u_ring.busy_q || fitting)
  `PF_PROVE(Sending, sending)

  `PF_COVER(TheRingWraps, beat && ring_q.order == 1 && sent == 2 && watched_q == 2)
  `PF_COVER(AFullRingHoldsRecordsBack, unread == size && finished_q && pushed_q != tail)

endmodule
