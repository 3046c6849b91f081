// The command ring passes on the host's words once each and in order, for every size and address.
//
// Each word that the host writes holds its own number in the stream, modulo 2^18.

`include "pf_proof.svh"

module pf_command_ring_proof
  import pf_pkg::*;
(
    input logic clk_i,
    input logic halt_i,
    input logic [15:0] rung_i,  // The doorbell's next value.
    input logic grant_i,
    input logic beat_i,
    input logic error_i,
    input logic ready_i
);

  `PF_RESET

  // These two start out as anything, and stay.
  ring_t ring_q;
  logic [17:0] watched_q;
  always_ff @(posedge clk_i) {ring_q, watched_q} <= {ring_q, watched_q};

  logic [15:0] tail_q, head, mask, newest, waiting;
  logic [17:0] passed_q, stored, words;
  logic [60:0] offset_q;  // Of the bus's next beat, in words from the ring's start.
  logic [ 6:0] beats_q;
  logic [63:0] word;
  logic overrun, error, request, valid, beat;
  burst_t burst;

  assign mask = (16'd1 << ring_q.order) - 16'd1;
  assign words = 18'd4 << ring_q.order;
  assign waiting = tail_q - head;
  assign newest = tail_q - 16'd1;
  // A slot holds the latest command that the host has put there.
  assign stored = {newest - ((newest - offset_q[17:2]) & mask), offset_q[1:0]};
  assign beat = beat_i && beats_q != 0;

  pf_command_ring u_ring (
      .clk_i,
      .rst_ni,
      .halt_i,
      .ring_i(ring_q),
      .tail_i(tail_q),
      .head_o(head),
      .overrun_o(overrun),
      .error_o(error),
      .request_o(request),
      .burst_o(burst),
      .grant_i(grant_i && request),
      .beat_valid_i(beat),
      .beat_i({64'(stored), error_i, beats_q == 1}),
      .valid_o(valid),
      .ready_i,
      .word_o(word)
  );

  always_ff @(posedge clk_i) begin
    // The host rings only forward, and only for slots that the core has read.
    if (16'(rung_i - head) >= waiting && 16'(rung_i - head) <= mask + 16'd1) tail_q <= rung_i;
    if (beat) {offset_q, beats_q} <= {offset_q + 61'd1, beats_q - 7'd1};
    if (grant_i && request) begin
      offset_q <= burst.address - {ring_q.base, 6'b0};
      beats_q  <= 7'(burst.last_beat) + 7'd1;
    end
    if (valid && ready_i) passed_q <= passed_q + 18'd1;
    if (!rst_ni) {tail_q, beats_q, passed_q} <= '0;
  end

  logic [17:0] read, fetched, place;
  logic [6:0] level;
  assign read = {head, u_ring.word_q};
  assign place = read & (words - 18'd1);
  assign fetched = passed_q + 18'(valid);
  assign level = u_ring.level;

  `PF_PROVE(PassesEachWordInTurn, !(valid && passed_q == watched_q) || word == 64'(watched_q))
  `PF_PROVE(LosesNothing, 18'(read - fetched) == 18'(level))
  `PF_PROVE(NeverPassesTheDoorbell, waiting <= mask + 16'd1 && !overrun)
  `PF_PROVE(ReadsInsideTheRing, !beat || error || offset_q < 61'(words))
  `PF_PROVE(BurstStaysIn512Bytes, !request || 7'(burst.address[8:3]) + 7'(burst.last_beat) < 64)
  `PF_PROVE(FetchesWhatWaits, request || beats_q != 0 || error || !u_ring.busy_q)

  // ---- What makes the above inductive ----

  logic [7:0] asked;
  logic queued, requested, fetching;
  assign asked = request ? 8'(burst.last_beat) + 8'd1 : 8'(beats_q);
  assign queued = 18'(watched_q - fetched) < 18'(level);
  assign requested = burst.address == {ring_q.base, 6'b0} + 61'(place) && beats_q == 0 && !error;
  assign fetching = 2'(asked + 8'(read[1:0])) == 0 && 8'(level) + asked <= 64
      && place + 18'(asked) <= words && 18'(asked) + 18'(read[1:0]) <= {waiting, 2'b00};

  `PF_PROVE(QueueEnds, {u_ring.u_words.tail_q, u_ring.u_words.head_q} == {read[5:0], fetched[5:0]})
  `PF_PROVE(QueueLevel, level <= 64)
  `PF_PROVE(QueueHolds, !queued || u_ring.u_words.u_words.words[watched_q[5:0]] == 64'(watched_q))
  `PF_PROVE(Idle, u_ring.busy_q || (asked == 0 && read[1:0] == 0 && !error))
  `PF_PROVE(Requested, !request || requested)
  `PF_PROVE(Fetching, error || fetching)
  `PF_PROVE(Offset, beats_q == 0 || error || offset_q == 61'(place))

  `PF_COVER(TheRingWraps, valid && ring_q.order == 1 && passed_q == 9 && watched_q == 9)
  `PF_COVER(ABusErrorHalts, error)

endmodule
