using System;
using System.Net;
using System.Net.Sockets;
using System.Threading.Tasks;

namespace Affectloop
{
    /// <summary>
    /// One player's link to the server. It has no thread and never waits: call Poll every frame,
    /// and its events fire there. Network trouble never throws; the state turns Unknown.
    /// </summary>
    public sealed class Client : IDisposable
    {
        const double HelloEverySeconds = 1, AnswerWithinSeconds = 1.5;
        const int MostDatagramsAPoll = 4096;

        readonly string host, prefix;
        readonly int port;
        readonly byte[] buffer = new byte[4096];
        Socket socket;
        IPEndPoint server;
        Task<IPAddress[]> lookup;
        double polledAt = double.NegativeInfinity, helloAt = double.NegativeInfinity, heardAt;
        bool breathing, inTrial, forcing;

        public Client(string host = "127.0.0.1", int port = 9101, string player = "p1", int startingDifficulty = 5)
        {
            this.host = host.Trim();
            this.port = port;
            prefix = "/affectloop/" + player.Trim() + "/";
            State.Difficulty = startingDifficulty;
            IPAddress address;
            if (IPAddress.TryParse(this.host, out address)) server = new IPEndPoint(address, port);
        }

        public PlayerState State { get; } = new PlayerState();
        public double TimeoutSeconds { get; set; } = 3;
        public bool IsDisposed { get; private set; }

        /// <summary>Why the last lookup or send failed, or null.</summary>
        public string Problem { get; private set; }

        public event Action Beat, SkinResponse;

        /// <param name="nowSeconds">Real time, which runs on while the game is paused.</param>
        public void Poll(double nowSeconds)
        {
            if (IsDisposed) return;
            // What piled up during a pause is old, and the system may have closed the socket.
            if (nowSeconds - polledAt > TimeoutSeconds)
            {
                Reconnect();
                heardAt = nowSeconds - TimeoutSeconds + AnswerWithinSeconds;
            }
            polledAt = nowSeconds;
            if (nowSeconds - helloAt >= HelloEverySeconds)
            {
                helloAt = nowSeconds;
                Send("/affectloop/hello");
            }
            Receive(nowSeconds);
            if (nowSeconds - heardAt > TimeoutSeconds) State.Forget();
        }

        /// <summary>Forgets the state and starts again on a new socket at the next Poll.</summary>
        public void Reset()
        {
            Reconnect();
            State.Forget();
        }

        /// <summary>Starts again on a new socket at the next Poll. The state stands until the server answers, or fails to.</summary>
        public void Reconnect()
        {
            CloseSocket();
            State.ForgetCounters();
            helloAt = double.NegativeInfinity;
        }

        public void Dispose()
        {
            if (breathing) SetBreathing(false);
            if (inTrial) SetTrial(false);
            if (forcing) ClearForcing();
            if (Calibrating) SendCalibrationPhase("abort");
            IsDisposed = true;
            Reset();
        }

        /// <summary>A round ended. The rules decide at once.</summary>
        public void SendRound(int points, int mistakes) => Send(prefix + "round", points, mistakes);

        /// <summary>Adds to the running period.</summary>
        public void SendScore(int points, int mistakes) => Send(prefix + "score", points, mistakes);
        public void SendMarker(string text) => Send(prefix + "marker", text ?? "");
        public void SendRating(float valence, float arousal) => Send(prefix + "rating", valence, arousal);
        public void SetBreathing(bool active) => Send(prefix + "breathing", (breathing = active) ? 1 : 0);
        public void SetTrial(bool active) => Send(prefix + "trial", (inTrial = active) ? 1 : 0);

        public void SendBoredomRating(int from1To5) => Send(prefix + "rating/boredom", from1To5);
        public void TakeBaseline() => Send(prefix + "baseline");

        /// <summary>Play begins: back to the starting level, and the start of any schedule.</summary>
        public void RestartDifficulty() => Send(prefix + "restart");

        /// <summary>Sets stress by hand, from 0 to 1. All forcing needs allow_forcing in the server's configuration.</summary>
        public void ForceStress(float level) => Force("stress", level);
        public void ForceValence(float valence) => Force("valence", valence);
        public void ForceArousal(float arousal) => Force("arousal", arousal);
        public void ForceHeartRate(float bpm) => Force("heart_rate", bpm);
        public void ForceBored(bool bored) => Force("bored", bored ? 1 : 0);
        public void ForceDropOut(bool active) => Force("dropout", active ? 1 : 0);

        public void ClearForcing()
        {
            forcing = false;
            Send(prefix + "force/clear");
        }

        public void ForceScenario(Scenario scenario)
        {
            if (scenario == Scenario.None) ClearForcing();
            else Force("scenario", scenario.ToString().ToLowerInvariant());
        }

        internal void Force(string part, object value)
        {
            forcing = true;
            Send(prefix + "force/" + part, value);
        }

        // A calibration that this link's StroopCalibration runs, and that must not outlast the link.
        internal bool Calibrating { get; set; }

        public void SendCalibrationPhase(string name) => Send(prefix + "calibration/phase", name ?? "");
        public void AcceptCalibration() => Send(prefix + "calibration/accept");

        public void SendStroopTrial(bool congruent, bool correct, float reactionMs) =>
            Send(prefix + "calibration/trial", congruent ? 1 : 0, correct ? 1 : 0, reactionMs);

        void Receive(double nowSeconds)
        {
            for (var count = 0; count < MostDatagramsAPoll && socket != null; count++)
            {
                int length;
                try
                {
                    if (!socket.Poll(0, SelectMode.SelectRead)) return;
                    length = socket.Receive(buffer);
                }
                catch (SocketException)
                {
                    continue; // Windows reports here that an earlier hello met a closed port
                }
                string address;
                object value;
                if (Osc.TryDecode(buffer, length, out address, out value) && address.StartsWith(prefix, StringComparison.Ordinal))
                {
                    heardAt = nowSeconds;
                    Take(address.Substring(prefix.Length), value);
                }
            }
        }

        void Take(string key, object value)
        {
            var hasRisen = value is int && (int)value > State.Number(key, float.PositiveInfinity);
            State.Set(key, value);
            if (key == "heart/beat" && hasRisen) Beat?.Invoke();
            if (key == "skin/response" && hasRisen) SkinResponse?.Invoke();
            // A lost message or a restart can leave the server wrong about breathing.
            if (key == "phase" && breathing && (State.Phase == Phase.Idle || State.Phase == Phase.Playing)) SetBreathing(true);
        }

        void Send(string address, params object[] values)
        {
            if (IsDisposed) return;
            try
            {
                if (!IsResolved()) return;
                // Any free port, so that a reloaded scene never meets its own old socket.
                socket = socket ?? new Socket(AddressFamily.InterNetwork, SocketType.Dgram, ProtocolType.Udp) { Blocking = false };
                socket.SendTo(Osc.Encode(address, values), server);
                Problem = null;
            }
            catch (Exception error) when (error is SocketException || error is ArgumentException)
            {
                Problem = error.Message;
                CloseSocket();
            }
        }

        bool IsResolved()
        {
            if (server != null) return true;
            lookup = lookup ?? Dns.GetHostAddressesAsync(host);
            if (!lookup.IsCompleted) return false;
            var found = lookup.Exception == null ? Array.Find(lookup.Result, a => a.AddressFamily == AddressFamily.InterNetwork) : null;
            lookup = null;
            if (found == null) Problem = "The host '" + host + "' was not found.";
            else server = new IPEndPoint(found, port);
            return found != null;
        }

        void CloseSocket()
        {
            socket?.Close();
            socket = null;
        }
    }
}
