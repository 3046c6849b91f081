// Follows streams of neighbouring reads, in either direction, and proposes a window ahead of each.
//
// A read belongs to the latest stream whose zone it touches: the stream's furthest read, the gap
// on both sides and, once it has a direction, two more reads and its window each way.
// The outputs hold from the end of the last phase until the next first one.

module pf_sequential
  import pf_pkg::*;
#(
    parameter int BlockBits = 32,
    parameter int OwnerBits = 8,
    parameter int Streams   = 4
) (
    input logic clk_i,
    input logic rst_ni,

    input detection_t                 detection_i,
    input logic       [   Phases-1:0] phase_i,
    input logic       [OwnerBits-1:0] owner_i,
    input read_t                      read_i,
    input logic                       prefetches_i,  // Otherwise the host is shown whole windows.
    input logic       [         31:0] now_i,

    output sighting_t sighting_o,
    output span_t     ahead_o
);

  localparam confidence_t Established = 4'd4;
  // A length is usual while so many more of the streams that ended had it than not.
  localparam confidence_t VotesForUsual = 4'd2;

  // The distance between a read and the stream it matched: at most a gap, a window and three reads.
  typedef logic signed [CountBits+3:0] near_t;
  typedef logic signed [BlockBits+2:0] wide_t;

  typedef struct packed {
    logic [BlockBits-1:0] first;         // The read that has gone furthest.
    count_t               count;
    logic                 backward;
    confidence_t          confidence;
    logic                 hole;          // Blocks were skipped, which a late read may yet fill.
    count_t               lead;          // Blocks beyond the furthest read that were proposed.
    logic [BlockBits-1:0] origin;
    count_t               origin_count;
    logic [31:0]          born;
    logic [31:0]          travel;
  } stream_t;

  typedef enum logic [1:0] {
    Start,    // The read begins a stream.
    Turn,     // It begins one in the other direction, which one step had wrongly suggested.
    Advance,  // It takes its stream further.
    Stay      // It lies in or behind the furthest read.
  } step_e;

  logic [BlockBits-1:0] first;
  logic [BlockBits:0] stop, low, high;
  logic [$clog2(Streams)-1:0] rank;
  logic found, live;
  place_e place_q;
  stream_t known, stream_q, written;

  assign first = read_i.first[BlockBits-1:0];
  assign stop  = read_i.stop[BlockBits:0];

  pf_match_table #(
      .Entries(Streams),
      .OwnerBits(OwnerBits),
      .KeyBits(BlockBits + 1),
      .StateBits($bits(stream_t)),
      .Ranged(1'b1)
  ) u_table (
      .clk_i,
      .rst_ni,
      .search_i(phase_i[0]),
      .owner_i,
      .low_i({1'b0, first}),
      .high_i(stop),
      .found_o(found),
      .live_o(live),
      .rank_o(rank),
      .state_o(known),
      .write_i(phase_i[5]),
      .place_i(place_q),
      .new_low_i(low),
      .new_high_i(high),
      .new_state_i(written)
  );

  // ---- Phase 0: what follows from the read's size alone ----

  logic [CountBits+1:0] wanted_q, first_window_q;
  count_t floor_q;

  always_ff @(posedge clk_i) begin
    if (phase_i[0]) begin
      wanted_q       <= 26'(most(32'(detection_i.largest_window), 32'(read_i.count) << 2));
      first_window_q <= 26'(most(32'(detection_i.first_window), 32'(read_i.count) + 1));
      floor_q        <= count_t'(least(32'(read_i.count) + 1, 32'(read_i.capacity) >> 1));
    end
  end

  // ---- Phase 2: where the read lies from the stream's furthest ----

  near_t advance_q;
  logic down_q, restarts_q;
  count_t earned_q;  // Half of what the stream has read, so that a short stream wastes little.
  logic signed [32:0] to_usual_q;  // From its furthest read to where streams usually end.

  // The majority's travel among established streams that have left the table, and its lead in votes.
  logic [31:0] usual_q;
  confidence_t votes_q;
  logic [2:0] starts_q;

  always_ff @(posedge clk_i) begin : measure
    near_t rise, fall;
    if (phase_i[2]) begin
      fall = near_t'(known.first) - near_t'(first);
      rise = near_t'(read_i.count) - near_t'(known.count) - fall;
      down_q     <= rise <= 0;
      advance_q  <= rise <= 0 ? fall : rise;
      restarts_q <= !found || (first == known.origin && first != known.first);
      earned_q   <= known.travel >> (CountBits + 1) != '0 ? '1 : known.travel[CountBits:1];
      to_usual_q <= 33'(usual_q) - 33'(known.travel);
    end
  end

  // One new stream in eight skips probation. Otherwise streams that take turns, and are more than
  // half the table, would push each other out before their second read.
  always_ff @(posedge clk_i) begin : make_room
    if (phase_i[3]) begin
      place_q <= found || starts_q == '1 ? PlaceFront : PlaceProbation;
      if (!found) starts_q <= starts_q + 1'b1;
      if (!found && live && known.confidence >= Established) begin
        if (votes_q == 0) usual_q <= known.travel;
        votes_q <= votes_q == 0 || to_usual_q == 0 ? raise(votes_q) : votes_q - 1'b1;
      end
    end
    if (!rst_ni) {starts_q, votes_q, usual_q} <= '0;
  end

  // ---- Phase 3: what the read does to the stream ----

  step_e step_q;
  confidence_t confidence_q;
  logic hole_q, touches_q;
  logic [32:0] travel_q;
  logic signed [33:0] left_q;  // From this read to where streams usually end.
  logic [CountBits+1:0] grown_q;
  logic [16:0] spread_q;  // The gap and the window, as far as they widen the zone.

  always_ff @(posedge clk_i) begin : judge
    near_t distance, gap;
    logic skips, overlaps;
    step_e step;
    confidence_t confidence;
    if (phase_i[3]) begin
      gap = near_t'(detection_i.gap);
      distance = advance_q - near_t'(read_i.count);
      skips = distance > gap;
      // Unaligned neighbours share a block, which is no overlap.
      overlaps = distance < ~gap;

      if (restarts_q) step = Start;
      else if (advance_q <= 0) step = Stay;
      else if (known.confidence == 0) step = overlaps ? Start : Advance;
      else if (down_q == known.backward) step = Advance;
      else step = known.confidence == 1 && !known.hole ? Turn : Stay;

      confidence = known.confidence;
      unique case (step)
        Start: confidence = 0;
        Turn: confidence = 1;
        Advance: begin
          // Chance seldom puts a read right after another.
          if (confidence == 0) confidence = !down_q && distance inside {0, -1} ? 4'd2 : 4'd1;
          else if (!(skips || overlaps)) confidence = raise(confidence);
          else if (skips && known.hole && confidence > 1) confidence = confidence - 1'b1;
        end
        default: if (advance_q > 0 && known.hole) confidence = raise(confidence);
      endcase

      step_q <= step;
      confidence_q <= confidence;
      hole_q <= step == Stay ? known.hole && advance_q <= 0 : step != Start && skips;
      touches_q <= distance <= 0;
      travel_q <= 33'(known.travel) + 33'(advance_q);
      left_q <= 34'(to_usual_q) - 34'(advance_q);
      grown_q <= 26'(most(32'(first_window_q), 32'(earned_q)));
      spread_q <= 17'(detection_i.gap) + 17'(least(32'(earned_q), 32'(detection_i.largest_window)));
    end
  end

  // ---- Phase 4: the new stream, and the limits of its window ----

  // About 2^n established streams are interleaved. The rank at which one is found says how many
  // others have read since it did. The crowd is halved after 16 steps in a row that met fewer.
  logic [2:0] crowd_q, met;
  logic [3:0] thinner_q;
  count_t ceiling_q, reach_q;
  logic [CountBits+1:0] slack_q;

  always_comb begin
    met = '0;
    for (int n = 0; n < $clog2(Streams); n++) if (rank[n]) met = 3'(n + 1);
  end

  always_ff @(posedge clk_i) begin : count_crowd
    if (phase_i[4] && step_q == Advance && known.confidence >= Established) begin
      thinner_q <= met < crowd_q ? thinner_q + 1'b1 : '0;
      if (met > crowd_q) crowd_q <= crowd_q + 1'b1;
      if (met < crowd_q && thinner_q == '1) crowd_q <= crowd_q - 1'b1;
    end
    if (!rst_ni) {crowd_q, thinner_q} <= '0;
  end

  always_ff @(posedge clk_i) begin : update
    logic [31:0] share;
    logic has_lead, ends_usually;
    if (phase_i[4]) begin
      stream_q <= known;
      stream_q.confidence <= confidence_q;
      stream_q.hole <= hole_q;
      if (step_q != Stay) begin
        stream_q.first    <= first;
        stream_q.count    <= read_i.count;
        stream_q.backward <= step_q != Start && down_q;
      end
      if (step_q == Advance) begin
        // After a long pause, the buffer may no longer have what was proposed.
        has_lead = prefetches_i && int'(rank) < Streams / 2 && near_t'(known.lead) > advance_q;
        stream_q.travel <= travel_q[32] ? '1 : travel_q[31:0];
        stream_q.lead   <= has_lead ? known.lead - count_t'(advance_q) : '0;
      end
      if (step_q inside {Start, Turn}) begin
        stream_q.lead         <= '0;
        stream_q.origin       <= first;
        stream_q.origin_count <= read_i.count;
        stream_q.born         <= now_i;
        stream_q.travel       <= 32'(read_i.count);
      end

      // All streams' windows together take a quarter of the buffer, but each may cover one read.
      // A host that chooses can demote what has been read, and is shown twice as much.
      share = 32'(read_i.capacity) >> 1 >> prefetches_i >> crowd_q;
      ceiling_q <= count_t'(most(least(32'(wanted_q), share), 32'(floor_q)));
      ends_usually = votes_q >= VotesForUsual && left_q >= 0 && left_q < 34'(grown_q);
      reach_q <= count_t'(least(ends_usually ? 32'(left_q) : 32'(grown_q), 2 ** CountBits - 1));

      // A stream with a direction also claims reads that come early or late.
      if (confidence_q == 0) slack_q <= 26'(detection_i.gap);
      else if (step_q == Stay) slack_q <= 26'(spread_q) + (26'(known.count) << 1);
      else if (step_q == Turn) slack_q <= 26'(detection_i.gap) + (26'(read_i.count) << 1);
      else slack_q <= 26'(spread_q) + (26'(read_i.count) << 1);
    end
  end

  // ---- Phase 5: the rest of the window once half of it is used, so that fetches are long ----

  count_t window;
  wide_t slack, lowest, from_q, to_q;
  logic top_up, proposes_q;

  assign window = reach_q < ceiling_q ? reach_q : ceiling_q;
  assign top_up = step_q == Advance && confidence_q >= detection_i.threshold
      && (stream_q.lead <= window >> 1 || stream_q.lead <= read_i.count) && stream_q.lead < window;

  assign slack = wide_t'(slack_q);
  assign lowest = wide_t'(stream_q.first) - slack;
  assign low = lowest < 0 ? '0 : lowest[BlockBits:0];
  assign high = (BlockBits + 1)'(wide_t'(stream_q.first) + wide_t'(stream_q.count) + slack);

  always_comb begin
    written = stream_q;
    if (top_up) written.lead = window;
  end

  always_ff @(posedge clk_i) begin
    if (phase_i[5]) begin
      proposes_q <= top_up;
      if (stream_q.backward) begin
        from_q <= wide_t'(first) - wide_t'(window);
        to_q   <= wide_t'(first) - wide_t'(stream_q.lead);
      end else begin
        from_q <= wide_t'(stop) + wide_t'(stream_q.lead);
        to_q   <= wide_t'(stop) + wide_t'(window);
      end
    end
  end

  pf_clip #(
      .BlockBits(BlockBits)
  ) u_ahead (
      .valid_i(proposes_q),
      .from_i(from_q),
      .to_i(to_q),
      .span_o(ahead_o)
  );

  logic touches, adjoins;
  assign touches = step_q == Stay || (step_q == Advance && touches_q);
  assign adjoins = touches || confidence_q >= Established;

  assign sighting_o = '{
          starts: step_q inside {Start, Turn},
          advances: step_q == Advance,
          adjoins: adjoins,
          backward: stream_q.backward,
          confidence: stream_q.confidence,
          origin: block_t'(stream_q.origin),
          origin_count: stream_q.origin_count,
          born: stream_q.born,
          travel: stream_q.travel,
          ceiling: ceiling_q
      };

  logic unused_fields;
  assign unused_fields = ^{read_i, detection_i, phase_i[1]};

endmodule
